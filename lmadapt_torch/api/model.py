"""The model as users hold it. Its methods mirror the commands."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, Unpack
from weakref import WeakKeyDictionary

import pyarrow as pa
from torch import Tensor

from lmadapt_torch import storage
from lmadapt_torch.adapt import (
    AdaptiveModel,
    Export,
    checked_strength,
    corpus_free_model,
    placed,
    scoring_protocol,
    stream_adapts,
    topic_labels,
    unigram_model,
)
from lmadapt_torch.api.archives import archive_of
from lmadapt_torch.api.stream import Stream
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.evaluate import (
    Evaluation,
    RetrievedDocument,
    Scoring,
    Topic,
    TopicDetails,
    WordScores,
    list_documents,
    list_topics,
    topic_table,
    topic_weights,
    write_decoding_report,
    write_rescoring_report,
)
from lmadapt_torch.files import FilePath, check_output, checked_output
from lmadapt_torch.nbest import NbestLists, NbestSource, TranscriptSource, Unit
from lmadapt_torch.ngram import BackoffModel, Spelling, check_arpa_name, normalised
from lmadapt_torch.rescore import (
    Rescored,
    Rescoring,
    RescoringWeights,
    given_weights,
    rescoring_adapts,
)
from lmadapt_torch.search import (
    GENERATION_WEIGHTS,
    Decoded,
    DecodeRequest,
    Labels,
    LabelSource,
    LiveDecoder,
    LogitsProcessor,
    Scorer,
    ScorerSetup,
    ScoreSource,
    SearchLexicon,
    SearchModel,
    Units,
    WeightSource,
    convert_source,
    generation_setup,
    read_labels,
)
from lmadapt_torch.search.ctc.frames import ScoreSet
from lmadapt_torch.search.respelling import respelling
from lmadapt_torch.search.weights import read_weights
from lmadapt_torch.tensors import Device, TensorTree, choose_device
from lmadapt_torch.text import (
    DocNotesSource,
    Reading,
    ReadOptions,
    Source,
    TextEncoder,
    Tokenizer,
    Vocabulary,
)
from lmadapt_torch.training import Config

if TYPE_CHECKING:
    from lmadapt_torch.search.ctc.drop_in import BeamSearchDecoder

# A step of a CTC search is about 200 small operations. By estimate, a core does them for so many
# utterances in the time that a GPU takes to launch them.
_FEW_UTTERANCES = 128


@dataclass(frozen=True, repr=False, eq=False)
class Model(TensorTree):
    """A background n-gram model with its adapters, made by `train` or `load`.

    All log probabilities are natural logs, on the model's device. It can be pickled, and so handed
    to `multiprocessing`.

    Attributes:
        config: Its settings.
        vocabulary: Its words, in the order of their ids.
        labels: The file of a recogniser's labels, if one came with it.
    """

    config: Config
    vocabulary: Vocabulary
    tokenizer: Tokenizer
    core: AdaptiveModel
    spelling: Spelling = field(default_factory=Spelling)  # of the ARPA file that it came from
    from_arpa: bool = False  # as read from an ARPA file, which may not sum to 1
    sentences: Tensor | None = None  # hashes of the training corpus's, to tell if a test is new
    labels: Path | None = None  # the recogniser's, if they came with the model; not stored

    def score(
        self,
        corpus: Source,
        *,
        protocol: str | None = None,
        adapt_to: Source | None = None,
        notes_strength: float = 1,
        per_line: bool = False,
        bos: bool = True,
        eos: bool = True,
        **reading: Unpack[Reading],
    ) -> Tensor:
        """Scores each sentence.

        Args:
            corpus: A file or folder, a list of `Path`s, a list of strings that are each a document,
                or records such as a `Dataset`.
            protocol: What adaptation may know: "static", "causal", "given", "self" or "labels". By
                default "given" with notes, and else "causal" if the model has adapters.
            adapt_to: Notes: files, folders, or a list of texts. A path may be marked as a
                `TermList` or as `Prose`.
            notes_strength: Below 1 for notes that you doubt, and above it to press them.
            per_line: Whether each line gets one score. A blank line is then an empty sentence.
            bos: Whether `<s>` comes before each sentence.
            eos: Whether `</s>` is scored after it.
            reading: How text is read; see `Reading`.

        Returns:
            Log probabilities [sentences].
        """
        scoring = self._scoring(protocol, adapt_to, notes_strength, reading)
        return scoring.score_words(corpus, per_line=per_line, bos=bos, eos=eos).by_sentence()

    def score_in_batches(
        self,
        corpus: Source,
        *,
        protocol: str | None = None,
        adapt_to: Source | None = None,
        notes_strength: float = 1,
        per_line: bool = False,
        bos: bool = True,
        eos: bool = True,
        **reading: Unpack[Reading],
    ) -> Iterator[Tensor]:
        """Scores each sentence as files are read.

        Without adaptation, memory does not grow with their size.

        Args:
            corpus: A file or folder, a list of `Path`s, a list of strings that are each a document,
                or records such as a `Dataset`.
            protocol: What adaptation may know: "static", "causal", "given", "self" or "labels". By
                default "given" with notes, and else "causal" if the model has adapters.
            adapt_to: Notes: files, folders, or a list of texts. A path may be marked as a
                `TermList` or as `Prose`.
            notes_strength: Below 1 for notes that you doubt, and above it to press them.
            per_line: Whether each line gets one score. A blank line is then an empty sentence.
            bos: Whether `<s>` comes before each sentence.
            eos: Whether `</s>` is scored after it.
            reading: How text is read; see `Reading`.

        Returns:
            An iterator over the parts of what `score` would return.
        """
        scoring = self._scoring(protocol, adapt_to, notes_strength, reading)
        return scoring.score_in_batches(corpus, per_line=per_line, bos=bos, eos=eos)

    def score_words(
        self,
        corpus: Source,
        *,
        protocol: str | None = None,
        adapt_to: Source | None = None,
        notes_strength: float = 1,
        per_line: bool = False,
        bos: bool = True,
        eos: bool = True,
        **reading: Unpack[Reading],
    ) -> WordScores:
        """Scores each word.

        Args:
            corpus: A file or folder, a list of `Path`s, a list of strings that are each a document,
                or records such as a `Dataset`.
            protocol: What adaptation may know: "static", "causal", "given", "self" or "labels". By
                default "given" with notes, and else "causal" if the model has adapters.
            adapt_to: Notes: files, folders, or a list of texts. A path may be marked as a
                `TermList` or as `Prose`.
            notes_strength: Below 1 for notes that you doubt, and above it to press them.
            per_line: Whether each line gets one score. A blank line is then an empty sentence.
            bos: Whether `<s>` comes before each sentence.
            eos: Whether `</s>` is scored after it.
            reading: How text is read; see `Reading`.

        Returns:
            `.log_probs` [tokens], and `.by_document()` with the perplexities. Iterating gives
            `(doc, words, log_probs)` for each sentence.
        """
        return self._scoring(protocol, adapt_to, notes_strength, reading).score_words(
            corpus, per_line=per_line, bos=bos, eos=eos
        )

    def eval(
        self,
        corpus: Source,
        *,
        protocol: str | None = None,
        adapt_to: Source | None = None,
        notes_strength: float = 1,
        report: FilePath | None = None,
        **reading: Unpack[Reading],
    ) -> Evaluation:
        """Measures the perplexity, and what each adapter contributes to it.

        Args:
            corpus: A file or folder, a list of `Path`s, a list of strings that are each a document,
                or records such as a `Dataset`.
            protocol: What adaptation may know: "static", "causal", "given", "self" or "labels". By
                default "given" with notes, and else "causal" if the model has adapters.
            adapt_to: Notes: files, folders, or a list of texts. A path may be marked as a
                `TermList` or as `Prose`.
            notes_strength: Below 1 for notes that you doubt, and above it to press them.
            report: An HTML page to write, which shades each word by its gain.
            reading: How text is read; see `Reading`.

        Returns:
            An `Evaluation`, whose fields are the keys of `eval --json`.
        """
        page = checked_output(report)
        scoring = self._scoring(protocol, adapt_to, notes_strength, reading)
        return scoring.evaluate(corpus, self.sentences, page, from_arpa=self.from_arpa)

    def next_log_probs(
        self,
        contexts: Sequence[str],
        *,
        protocol: str | None = None,
        adapt_to: Source | None = None,
        notes_strength: float = 1,
        **reading: Unpack[Reading],
    ) -> Tensor:
        """Predicts the next word after each context.

        Args:
            contexts: Each is a document so far, whose last line is unfinished.
            protocol: "static", "causal" or "given"; by default as for `score`.
            adapt_to: Notes: files, folders, or a list of texts. A path may be marked as a
                `TermList` or as `Prose`.
            notes_strength: Below 1 for notes that you doubt, and above it to press them.
            reading: How text is read; see `Reading`.

        Returns:
            Log probabilities [contexts, vocabulary]. That of a new word goes to `<unk>`; a `stream`
            lists new words as well.
        """
        return self._scoring(protocol, adapt_to, notes_strength, reading).next_log_probs(contexts)

    def stream(
        self,
        adapt_to: Source | None = None,
        *,
        protocol: str | None = None,
        **reading: Unpack[Reading],
    ) -> Stream:
        """Starts a document that is yet to come, a sentence at a time.

        Args:
            adapt_to: Notes, with which the document begins.
            protocol: "static" or "causal". By default it adapts, given notes or adapters.
            reading: How text is read; see `Reading`.

        Returns:
            A `Stream`.
        """
        adapts = stream_adapts(self.core, protocol, bool(adapt_to))
        core = self._adaptive if adapts else self.core
        return Stream(core, self._encoder(reading), adapt_to, adaptive=adapts)

    def rescore(
        self,
        nbest: NbestSource,
        *,
        tune: NbestSource | None = None,
        weights: RescoringWeights | FilePath | None = None,
        protocol: str | None = None,
        adapt_to: Source | None = None,
        notes_strength: float = 1,
        doc_notes: DocNotesSource | None = None,
        archive: Source | None = None,
        archive_preset: FilePath | None = None,
        unit: Unit = "words",
        report: FilePath | None = None,
        **reading: Unpack[Reading],
    ) -> Rescored:
        """Chooses again from N-best lists, adapted to each document's hypotheses and to any notes.

        Args:
            nbest: N-best lists: whatever `read_nbest` takes or gives.
            tune: Lists with references, to fit the weights on.
            weights: A saved file, or an earlier result's.
            protocol: "first-pass", or "static" not to adapt.
            adapt_to: Notes: files, folders, or a list of texts. A path may be marked as a
                `TermList` or as `Prose`.
            notes_strength: Below 1 for notes that you doubt, and above it to press them.
            doc_notes: Notes by the id of an utterance or document: a mapping, JSON Lines or a
                folder.
            archive: Your documents, or any corpus. Those that are most like a first pass serve as
                notes.
            archive_preset: A preset or a config file, whose ranker and confidence filter search the
                archive. By default the model's config.
            unit: What errors are counted in: "words" or "chars".
            report: An HTML page to write, which shows the changes.
            reading: How text is read; see `Reading`.

        Returns:
            `.best` by id, `.weights`, `.retrieved`, the rates of `rescore --json` such as `.wer`,
            `.save(path, format)` and `.save_lattices(folder)`.
        """
        page = checked_output(report)
        encoder = self._encoder(reading)
        has_notes = any(each is not None for each in (adapt_to, doc_notes, archive))
        strength = checked_strength(notes_strength, has_notes)
        searched = archive_of(archive, archive_preset, self.config, encoder.options, encoder.device)
        given = given_weights(weights, tune is not None, encoder.options.encoding)
        if rescoring_adapts(self.core, protocol, has_notes, given):
            core = self._adaptive
        else:
            core = AdaptiveModel(self.core.background)
            encoder = replace(encoder, tags=None)
        run = Rescoring(
            model=core,
            encoder=encoder,
            settings=self.config.rescoring,
            unit=unit,
            adapt_to=adapt_to,
            doc_notes=doc_notes,
            notes_strength=strength,
            archive=searched,
        ).rescore(nbest, given, tune)
        if page is not None:
            write_rescoring_report(page, run, unit)
        return run.result

    def decode(
        self,
        scores: ScoreSource,
        *,
        labels: LabelSource | None = None,
        adapt_to: Source | None = None,
        notes_strength: float = 1,
        doc_notes: DocNotesSource | None = None,
        archive: Source | None = None,
        archive_preset: FilePath | None = None,
        protocol: str | None = None,
        doc_pattern: str | None = None,
        doc_map: TranscriptSource | None = None,
        references: TranscriptSource | None = None,
        tune: ScoreSource | None = None,
        tune_references: TranscriptSource | None = None,
        weights: WeightSource | None = None,
        beam: int = 32,
        count: int = 10,
        blank: str | int | None = None,
        frame_rate: float = 50,
        unit: Unit = "words",
        as_written: bool = False,
        report: FilePath | None = None,
        **reading: Unpack[Reading],
    ) -> Decoded:
        """Transcribes a CTC recogniser's scores by beam search, with shallow fusion.

        Args:
            scores: Files or folders; or arrays [frames, labels], by id or in a list.
            labels: The recogniser's labels: a file such as vocab.json, a list, or ids by label. By
                default those that came with the model.
            adapt_to: Notes: files, folders, or a list of texts. A path may be marked as a
                `TermList` or as `Prose`.
            notes_strength: Below 1 for notes that you doubt, and above it to press them.
            doc_notes: Notes by the id of an utterance or document: a mapping, JSON Lines or a
                folder.
            archive: Your documents, or any corpus. Those that are most like a first pass serve as
                notes.
            archive_preset: A preset or a config file, whose ranker and confidence filter search the
                archive. By default the model's config.
            protocol: What adaptation may know: "static", "given", "first-pass" or "causal".
            doc_pattern: A regular expression that finds the document in an utterance's id; or its
                first group does.
            doc_map: The document of each id: a file or a mapping.
            references: True transcripts by id, to count errors by.
            tune: Other scores, to fit the weights on.
            tune_references: Their transcripts, if `references` lacks them.
            weights: The weights of the search: a saved file, an earlier result's, or by feature.
            beam: The hypotheses that the search keeps.
            count: The hypotheses in each N-best list.
            blank: The blank label, by name or number, if its name does not tell.
            frame_rate: Frames a second, for the words' times.
            unit: What errors are counted in: "words" or "chars".
            as_written: Whether terms come out as the notes write them, and not in the labels'
                spelling.
            report: An HTML page to write, which shows the changes.
            reading: How text is read; see `Reading`.

        Returns:
            `.best` and timed `.words` by id, `.lists`, `.weights`, `.retrieved`, the rates of
            `decode --json` such as `.wer`, and `.save(path, format)`.
        """
        page = checked_output(report)
        labels = self._labels(labels)
        score_set = ScoreSet.of(scores)
        is_small = tune is None and len(score_set.ids) < _FEW_UTTERANCES
        searcher = self._on_host if is_small else self
        model = searcher._search(reading, notes_strength, adapt_to or doc_notes or archive)
        options = model.encoder.options
        device = searcher.core.device
        request = DecodeRequest(
            labels=labels,
            adapt_to=adapt_to,
            doc_notes=doc_notes,
            protocol=protocol,
            doc_pattern=doc_pattern,
            doc_map=doc_map,
            references=references,
            tune=tune,
            tune_references=tune_references,
            weights=weights,
            beam=beam,
            count=count,
            blank=blank,
            frame_rate=frame_rate,
            unit=unit,
            as_written=as_written,
            archive=archive_of(archive, archive_preset, self.config, options, device, references),
        )
        result = request.decode(model, score_set)
        if page is not None:
            write_decoding_report(page, result, unit, self.core.device)
        return result

    def decoder(
        self,
        labels: LabelSource | None = None,
        *,
        adapt_to: Source | None = None,
        notes_strength: float = 1,
        weights: WeightSource | None = None,
        beam: int = 32,
        blank: str | int | None = None,
        frame_rate: float = 50,
        **reading: Unpack[Reading],
    ) -> LiveDecoder:
        """Makes a CTC decoder that takes frames in chunks, as for live captions.

        Args:
            labels: The recogniser's labels: a file such as vocab.json, a list, or ids by label. By
                default those that came with the model.
            adapt_to: Notes: files, folders, or a list of texts. A path may be marked as a
                `TermList` or as `Prose`.
            notes_strength: Below 1 for notes that you doubt, and above it to press them.
            weights: The weights of the search: a saved file, an earlier result's, or by feature.
            beam: The hypotheses that the search keeps.
            blank: The blank label, by name or number, if its name does not tell.
            frame_rate: Frames a second, for the words' times.
            reading: How text is read; see `Reading`.

        Returns:
            A `LiveDecoder`. It searches on the host.
        """
        labels = self._labels(labels)
        request = DecodeRequest(
            labels, adapt_to, weights=weights, beam=beam, blank=blank, frame_rate=frame_rate
        )
        return LiveDecoder(self._on_host._search(reading, notes_strength, adapt_to), request)

    def beam_search_decoder(
        self,
        labels: LabelSource | None = None,
        *,
        adapt_to: Source | None = None,
        notes_strength: float = 1,
        weights: WeightSource | None = None,
        beam: int = 32,
        count: int = 10,
        blank: str | int | None = None,
        **reading: Unpack[Reading],
    ) -> "BeamSearchDecoder":
        """Makes a CTC decoder that takes the place of pyctcdecode's, as in a transformers pipeline.

        Args:
            labels: The recogniser's labels: a file such as vocab.json, a list, or ids by label. By
                default those that came with the model.
            adapt_to: Notes: files, folders, or a list of texts. A path may be marked as a
                `TermList` or as `Prose`.
            notes_strength: Below 1 for notes that you doubt, and above it to press them.
            weights: The weights of the search: a saved file, an earlier result's, or by feature.
            beam: The width, where a call gives no `beam_width`.
            count: The hypotheses that `decode_beams` returns.
            blank: The blank label, by name or number, if its name does not tell.
            reading: How text is read; see `Reading`.

        Returns:
            A decoder with pyctcdecode's interface. It searches on the host.
        """
        from lmadapt_torch.search.ctc.drop_in import BeamSearchDecoder  # it imports pyctcdecode

        request = DecodeRequest(
            self._labels(labels), adapt_to, weights=weights, beam=beam, count=count, blank=blank
        )
        return BeamSearchDecoder(self._on_host._search(reading, notes_strength, adapt_to), request)

    def scorer(
        self,
        labels: LabelSource | None = None,
        *,
        adapt_to: Source | None = None,
        notes_strength: float = 1,
        doc_notes: DocNotesSource | None = None,
        weights: WeightSource | None = None,
        blank: str | int | None = None,
        **reading: Unpack[Reading],
    ) -> Scorer:
        """Makes the model a batched state over a recogniser's labels, for a decoder of your own.

        Args:
            labels: The recogniser's labels: a file such as vocab.json, a list, or ids by label. By
                default those that came with the model.
            adapt_to: Notes: files, folders, or a list of texts. A path may be marked as a
                `TermList` or as `Prose`.
            notes_strength: Below 1 for notes that you doubt, and above it to press them.
            doc_notes: Notes by the id of an utterance or document: a mapping, JSON Lines or a
                folder.
            weights: The weights of the search: a saved file, an earlier result's, or by feature.
            blank: The blank label, by name or number, if its name does not tell.
            reading: How text is read; see `Reading`.

        Returns:
            A `Scorer`.
        """
        setup = ScorerSetup(
            self._search(reading, notes_strength, adapt_to or doc_notes),
            read_labels(self._labels(labels), blank, reading.get("encoding")),
        )
        return setup.scorer_for_notes(adapt_to, doc_notes, weights)

    def logits_processor(
        self,
        tokenizer: Any,
        *,
        adapt_to: Source | None = None,
        notes_strength: float = 1,
        doc_notes: DocNotesSource | None = None,
        weights: WeightSource | None = None,
        **reading: Unpack[Reading],
    ) -> LogitsProcessor:
        """Makes a processor that biases `generate` of transformers, greedy or with beams.

        Args:
            tokenizer: The recogniser's tokenizer, or its processor.
            adapt_to: Notes: files, folders, or a list of texts. A path may be marked as a
                `TermList` or as `Prose`.
            notes_strength: Below 1 for notes that you doubt, and above it to press them.
            doc_notes: Notes by the id of an utterance or document: a mapping, JSON Lines or a
                folder.
            weights: The weights of the search: a saved file, an earlier result's, or by feature.
            reading: How text is read; see `Reading`.

        Returns:
            A processor for `logits_processor=[...]`. With `doc_notes`, pass its `.for_ids(ids)` for
            each batch.
        """
        if (notes := adapt_to or doc_notes) is None and weights is None:
            notice("without notes or weights, the processor changes nothing.")
        tokenizer = getattr(tokenizer, "tokenizer", tokenizer)  # of a processor
        chosen = read_weights(weights or GENERATION_WEIGHTS, reading.get("encoding"))
        setup = generation_setup(self._search(reading, notes_strength, notes), tokenizer, chosen)
        scorer = setup.scorer_for_notes(adapt_to, doc_notes, chosen)
        return LogitsProcessor(scorer, scorer.start().documents, tokenizer.eos_token_id)

    def convert(
        self,
        corpus: Source,
        *,
        lexicon: FilePath | Sequence[FilePath],
        count: int = 20,
        beam: int = 16,
        **reading: Unpack[Reading],
    ) -> NbestLists:
        """Turns unspaced readings, such as kana or pinyin, into words, under the background model.

        Args:
            corpus: A sentence's reading on each line, or JSON Lines with "reading".
            lexicon: Files of text with its reading, or of lines of 'WORD READING'.
            count: The hypotheses in each list.
            beam: The n-gram states that are kept at each character.
            reading: How text is read; see `Reading`.

        Returns:
            N-best lists, with `.save(path, format)`.
        """
        encoder = self._encoder(reading)
        return convert_source(self.core.background, encoder, corpus, lexicon, count, beam)

    def retrieve(
        self, query: str, count: int = 10, *, threshold: float | None = None
    ) -> list[RetrievedDocument]:
        """Finds the training documents that are most like a text.

        Args:
            query: The text.
            count: The most documents to list.
            threshold: The least score to list.

        Returns:
            Named tuples `(doc, score, opening)`, best first.
        """
        return list_documents(self.core, self._encoder({}), query, count, threshold)

    def export(
        self,
        path: FilePath,
        *,
        adapt_to: Source | None = None,
        notes_strength: float = 1,
        prune: float | None = None,
        max_ngrams: int | None = None,
        vocabulary: FilePath | None = None,
        new_words: FilePath | None = None,
        labels: LabelSource | None = None,
        **reading: Unpack[Reading],
    ) -> None:
        """Writes an ARPA file: the background model, or that adapted to notes.

        Args:
            path: The file, which is compressed if its name says so.
            adapt_to: Notes: files, folders, or a list of texts. A path may be marked as a
                `TermList` or as `Prose`.
            notes_strength: Below 1 for notes that you doubt, and above it to press them.
            prune: Drops the n-grams whose loss would raise perplexity by less than this share.
            max_ngrams: Prunes to so many n-grams.
            vocabulary: A word list to cut the model down to.
            new_words: A file to write, with the notes' words that the model or that list lacks.
            labels: A recogniser's labels, in whose spelling the words are written.
            reading: How text is read; see `Reading`.
        """
        path = Path(path)
        check_output(path)
        check_arpa_name(path)
        self.core.background.index.check_listable()
        model = self.to("cpu") if self.core.background.is_split else self  # it takes whole tables
        encoder = model._encoder(reading)
        strength = checked_strength(notes_strength, adapt_to is not None)
        job = Export(
            encoder, self.spelling, vocabulary, checked_output(new_words), prune, max_ngrams
        )
        if labels is not None:
            own = read_labels(labels, None, reading.get("encoding"))
            unigrams = model.core.background.log_probs[0]
            job = replace(job, respell=respelling(own, self.vocabulary, self.tokenizer, unigrams))
        if adapt_to is None:
            job.write_static(normalised_background(model), path)
        else:
            job.write_adapted(model._adaptive, adapt_to, strength, path)

    def topics(self, n_words: int = 10) -> list[Topic]:
        """Lists the topics, from the largest to the smallest.

        Args:
            n_words: The top words to give of each.

        Returns:
            Named tuples `(topic, share, words)`.
        """
        return [topic.brief() for topic in self.topic_details(n_words)]

    def topic_details(self, n_words: int = 10) -> list[TopicDetails]:
        """Lists the topics as `topics` does, with more about each.

        Args:
            n_words: The top words to give of each.

        Returns:
            Named tuples `(topic, share, words, probabilities, coherence, documents)`. The coherence
            is that of the ten top words in the training corpus, as in `LDA.coherence`. The
            documents are up to five typical ones, as `(doc, opening)`.
        """
        return list_topics(self.core, self.vocabulary, n_words)

    def topic_table(self, corpus: Source, **reading: Unpack[Reading]) -> pa.Table:
        """Lists each document's main topics: its best, and any other with a weight of 1% or more.

        Args:
            corpus: A file or folder, a list of `Path`s, a list of strings that are each a document,
                or records such as a `Dataset`.
            reading: How text is read; see `Reading`.

        Returns:
            An Arrow table with the columns `doc`, `topic` and `weight`. It has `to_pandas`.
        """
        return topic_table(self.core, self._encoder(reading), corpus)

    def topic_weights(self, corpus: Source, **reading: Unpack[Reading]) -> Tensor:
        """Weighs the topics, as adaptation to each whole document would.

        Args:
            corpus: A file or folder, a list of `Path`s, a list of strings that are each a document,
                or records such as a `Dataset`.
            reading: How text is read; see `Reading`.

        Returns:
            Weights [documents, topics].
        """
        return topic_weights(self.core, self._encoder(reading), corpus)

    def to(self, device: Device) -> Self:
        """Moves the model. Large tables that the device has no room for stay on the host.

        Args:
            device: Such as "cpu" or "cuda:1".

        Returns:
            The model on that device.
        """
        return placed(self, choose_device(device))

    def large_tables(self) -> list[Tensor]:
        return [] if self.sentences is None else [self.sentences]

    def save(self, path: FilePath) -> None:
        """Writes a model folder. A model already there is replaced, or else left whole.

        Args:
            path: The folder.
        """
        self.core.background.index.check_listable()
        storage.save(self, Path(path))

    @property
    def composes_accents(self) -> bool:
        """Whether text is put in NFC as it is read. It is not if that could lose an exact match."""
        return self.config.compose_accents and self.vocabulary.is_composed

    def __repr__(self) -> str:
        return (
            f"Model(order={self.core.background.order}, words={len(self.vocabulary)}, "
            f"adapters={list(self.core.adapters)}, device='{self.core.device}')"
        )

    @property
    def _on_host(self) -> Self:
        """For a CTC search whose batch is too small for a GPU."""
        return self if self.core.device.type == "cpu" else self._host_copy

    @cached_property
    def _host_copy(self) -> Self:
        return placed(self, choose_device("cpu"), self.core.background.memory)

    @cached_property
    def _adaptive(self) -> AdaptiveModel:
        return self.core if self.core.adapters else corpus_free_model(normalised_background(self))

    @cached_property
    def _unigram(self) -> AdaptiveModel:
        return unigram_model(normalised_background(self))

    @cached_property
    def _lexicons(self) -> dict[bool, SearchLexicon]:
        return {}

    @cached_property
    def _units(self) -> WeakKeyDictionary[Labels, Units]:
        return WeakKeyDictionary()

    def _labels(self, given: LabelSource | None) -> LabelSource:
        if (labels := self.labels if given is None else given) is None:
            raise LmadaptError("this model came without a recogniser's labels. Give --labels.")
        return labels

    def _search(self, reading: Reading, strength: float, notes: object) -> SearchModel:
        static = AdaptiveModel(self.core.background)
        adapts = bool(self.core.adapters)
        return SearchModel(
            static=static,
            has_adapters=adapts,
            adaptive=lambda: self._adaptive,
            unigram=lambda: self._unigram,
            encoder=self._encoder(reading),
            lexicons=self._lexicons,
            units=self._units,
            notes_strength=checked_strength(strength, notes is not None),
            window=self.config.rescoring.window,
        )

    def _encoder(self, reading: Reading) -> TextEncoder:
        topics = self.core.topics
        exact = not self.config.compose_accents
        options = ReadOptions(**reading, compose=self.composes_accents)
        tags = self.config.tags if topics is not None and topics.settings.min_role else None
        return TextEncoder(
            self.tokenizer, self.vocabulary, self.core.device, options, tags, exact=exact
        )

    def _scoring(
        self, protocol: str | None, adapt_to: Source | None, strength: float, reading: Reading
    ) -> Scoring:
        encoder = self._encoder(reading)
        if protocol == "labels":
            protocol = "self"
            encoder = replace(encoder, topic_names=topic_labels(self.core).array)
        chosen = scoring_protocol(self.core, protocol, adapt_to is not None)
        return Scoring.of(
            self._adaptive if chosen else self.core,
            chosen,
            encoder,
            adapt_to,
            checked_strength(strength, adapt_to is not None),
        )


def static_model(
    background: BackoffModel,
    vocabulary: Vocabulary,
    tokenizer: Tokenizer,
    spelling: Spelling,
    *,
    from_arpa: bool,
) -> Model:
    config = Config(order=background.order, tokenizer=tokenizer.name)
    return Model(config, vocabulary, tokenizer, AdaptiveModel(background), spelling, from_arpa)


def normalised_background(model: Model, name: str = "the ARPA file") -> BackoffModel:
    """The static model, with its own n-grams alone, and summing to 1 if that can be checked."""
    background = model.core.static_model()
    if not (model.from_arpa and background.index.can_list):
        return background
    if not background.is_split:
        return normalised(background, name)
    return placed(normalised(background.to("cpu"), name), background.device, background.memory)
