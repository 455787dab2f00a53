"""The model as users hold it. Its methods mirror the commands."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, Unpack

import pyarrow as pa
from torch import Tensor

from lmadapt_torch.adapt import placed, stream_adapts
from lmadapt_torch.api.stream import Stream
from lmadapt_torch.corpora.options import Reading
from lmadapt_torch.corpora.sources import Source
from lmadapt_torch.files import FilePath, checked_output
from lmadapt_torch.limits import Unit
from lmadapt_torch.nbest import NbestLists, NbestSource
from lmadapt_torch.notes.reading import DocNotesSource
from lmadapt_torch.rescore import RescoringWeights
from lmadapt_torch.search import LabelSource, LogitsProcessor, Scorer, ScoreSource, WeightSource
from lmadapt_torch.tasks.convert import run_conversion
from lmadapt_torch.tasks.decode.job import (
    DecodeRequest,
    label_scorer,
    run_decoding,
    token_processor,
)
from lmadapt_torch.tasks.decode.live import LiveDecoder
from lmadapt_torch.tasks.decode.result import Decoded
from lmadapt_torch.tasks.evaluate.perplexity import Evaluation
from lmadapt_torch.tasks.evaluate.scores import WordScores
from lmadapt_torch.tasks.evaluate.scoring import Scoring
from lmadapt_torch.tasks.export import ExportRequest, run_export
from lmadapt_torch.tasks.inputs import Request
from lmadapt_torch.tasks.listings import (
    RetrievedDocument,
    Topic,
    TopicDetails,
    list_documents,
    list_topics,
    topic_table,
    topic_weights,
)
from lmadapt_torch.tasks.model import TrainedModel
from lmadapt_torch.tasks.rescore.job import Rescored, run_rescoring
from lmadapt_torch.tensors import Device, choose_device
from lmadapt_torch.transcript.references import TranscriptSource

if TYPE_CHECKING:
    from lmadapt_torch.tasks.decode.drop_in import BeamSearchDecoder


class Model(TrainedModel):
    """A background n-gram model with its adapters, made by `train` or `load`.

    All log probabilities are natural logs, on the model's device. It can be pickled, and so handed
    to `multiprocessing`.

    Attributes:
        config: Its settings.
        vocabulary: Its words, in the order of their ids.
        labels: The file of a recogniser's labels, if one came with it.
    """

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
        scoring = Scoring.of(self, protocol, adapt_to, notes_strength, reading)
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
            corpus: As for `score`.
            protocol: As for `score`.
            adapt_to: As for `score`.
            notes_strength: Below 1 for notes that you doubt, and above it to press them.
            per_line: Whether each line gets one score. A blank line is then an empty sentence.
            bos: Whether `<s>` comes before each sentence.
            eos: Whether `</s>` is scored after it.
            reading: How text is read; see `Reading`.

        Returns:
            An iterator over the parts of what `score` would return.
        """
        scoring = Scoring.of(self, protocol, adapt_to, notes_strength, reading)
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
            corpus: As for `score`.
            protocol: As for `score`.
            adapt_to: As for `score`.
            notes_strength: Below 1 for notes that you doubt, and above it to press them.
            per_line: Whether each line gets one score. A blank line is then an empty sentence.
            bos: Whether `<s>` comes before each sentence.
            eos: Whether `</s>` is scored after it.
            reading: How text is read; see `Reading`.

        Returns:
            `.log_probs` [tokens], and `.by_document()` with the perplexities. Iterating gives
            `(doc, words, log_probs)` for each sentence.
        """
        scoring = Scoring.of(self, protocol, adapt_to, notes_strength, reading)
        return scoring.score_words(corpus, per_line=per_line, bos=bos, eos=eos)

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
            corpus: As for `score`.
            protocol: As for `score`.
            adapt_to: As for `score`.
            notes_strength: Below 1 for notes that you doubt, and above it to press them.
            report: An HTML page to write, which shades each word by its gain.
            reading: How text is read; see `Reading`.

        Returns:
            An `Evaluation`, whose fields are the keys of `eval --json`.
        """
        page = checked_output(report)
        scoring = Scoring.of(self, protocol, adapt_to, notes_strength, reading)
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
            adapt_to: As for `score`.
            notes_strength: Below 1 for notes that you doubt, and above it to press them.
            reading: How text is read; see `Reading`.

        Returns:
            Log probabilities [contexts, vocabulary]. That of a new word goes to `<unk>`; a `stream`
            lists new words as well.
        """
        return Scoring.of(self, protocol, adapt_to, notes_strength, reading).next_log_probs(
            contexts
        )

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
        core = self.adaptive if adapts else self.core
        return Stream(core, self.encoder(reading), adapt_to, adaptive=adapts)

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
            adapt_to: As for `score`.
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
        return run_rescoring(self, nbest, Request.of(locals()))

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
            adapt_to: As for `score`.
            notes_strength: Below 1 for notes that you doubt, and above it to press them.
            doc_notes: As for `rescore`.
            archive: As for `rescore`.
            archive_preset: As for `rescore`.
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
        return run_decoding(self, scores, DecodeRequest.of(locals()))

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
            labels: As for `decode`.
            adapt_to: As for `score`.
            notes_strength: Below 1 for notes that you doubt, and above it to press them.
            weights: The weights of the search: a saved file, an earlier result's, or by feature.
            beam: The hypotheses that the search keeps.
            blank: The blank label, by name or number, if its name does not tell.
            frame_rate: Frames a second, for the words' times.
            reading: How text is read; see `Reading`.

        Returns:
            A `LiveDecoder`. It searches on the host.
        """
        return LiveDecoder(self, DecodeRequest.of(locals()))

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
            labels: As for `decode`.
            adapt_to: As for `score`.
            notes_strength: Below 1 for notes that you doubt, and above it to press them.
            weights: The weights of the search: a saved file, an earlier result's, or by feature.
            beam: The width, where a call gives no `beam_width`.
            count: The hypotheses that `decode_beams` returns.
            blank: The blank label, by name or number, if its name does not tell.
            reading: How text is read; see `Reading`.

        Returns:
            A decoder with pyctcdecode's interface. It searches on the host.
        """
        from lmadapt_torch.tasks.decode.drop_in import BeamSearchDecoder  # It imports pyctcdecode.

        return BeamSearchDecoder(self, DecodeRequest.of(locals()))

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
            labels: As for `decode`.
            adapt_to: As for `score`.
            notes_strength: Below 1 for notes that you doubt, and above it to press them.
            doc_notes: As for `rescore`.
            weights: The weights of the search: a saved file, an earlier result's, or by feature.
            blank: The blank label, by name or number, if its name does not tell.
            reading: How text is read; see `Reading`.

        Returns:
            A `Scorer`.
        """
        return label_scorer(self, DecodeRequest.of(locals()))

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
            adapt_to: As for `score`.
            notes_strength: Below 1 for notes that you doubt, and above it to press them.
            doc_notes: As for `rescore`.
            weights: The weights of the search: a saved file, an earlier result's, or by feature.
            reading: How text is read; see `Reading`.

        Returns:
            A processor for `logits_processor=[...]`. With `doc_notes`, pass its `.for_ids(ids)` for
            each batch.
        """
        return token_processor(self, tokenizer, Request.of(locals()))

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
        return run_conversion(self, corpus, lexicon, count, beam, reading)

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
        return list_documents(self.core, self.encoder({}), query, count, threshold)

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
            adapt_to: As for `score`.
            notes_strength: Below 1 for notes that you doubt, and above it to press them.
            prune: Drops the n-grams whose loss would raise perplexity by less than this share.
            max_ngrams: Prunes to so many n-grams.
            vocabulary: A word list to cut the model down to.
            new_words: A file to write, with the notes' words that the model or that list lacks.
            labels: A recogniser's labels, in whose spelling the words are written.
            reading: How text is read; see `Reading`.
        """
        run_export(self, Path(path), ExportRequest.of(locals()))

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
            corpus: As for `score`.
            reading: How text is read; see `Reading`.

        Returns:
            An Arrow table with the columns `doc`, `topic` and `weight`. It has `to_pandas`.
        """
        return topic_table(self.core, self.encoder(reading), corpus)

    def topic_weights(self, corpus: Source, **reading: Unpack[Reading]) -> Tensor:
        """Weighs the topics, as adaptation to each whole document would.

        Args:
            corpus: As for `score`.
            reading: How text is read; see `Reading`.

        Returns:
            Weights [documents, topics].
        """
        return topic_weights(self.core, self.encoder(reading), corpus)

    def to(self, device: Device) -> Self:
        """Moves the model. Large tables that the device has no room for stay on the host.

        Args:
            device: Such as "cpu" or "cuda:1".

        Returns:
            The model on that device.
        """
        return placed(self, choose_device(device))

    def save(self, path: FilePath) -> None:
        """Writes a model folder. A model already there is replaced, or else left whole.

        Args:
            path: The folder.
        """
        self.store(Path(path))

    def __repr__(self) -> str:
        return (
            f"Model(order={self.core.background.order}, words={len(self.vocabulary)}, "
            f"adapters={list(self.core.adapters)}, device='{self.core.device}')"
        )
