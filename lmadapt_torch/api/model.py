"""The model as users hold it. Its methods mirror the commands."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Unpack

from torch import Tensor

from lmadapt_torch import adapt, storage
from lmadapt_torch.adapt import (
    AdaptedProtocol,
    AdaptiveModel,
    Notes,
    RetrievalAdapter,
    adapted_backoff,
    corpus_free_model,
    self_evidence,
)
from lmadapt_torch.adapt.protocols import scoring_protocol, topic_labels
from lmadapt_torch.api.stream import Stream, predict
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.evaluate import (
    Evaluation,
    Gains,
    RetrievedDocument,
    Topic,
    WordScores,
    evaluate,
    list_documents,
    list_topics,
)
from lmadapt_torch.evaluate.report import write_report, write_rescoring_report
from lmadapt_torch.files import FilePath, Reading, check_output, reads_text
from lmadapt_torch.nbest import NbestLists, NbestSource, Unit, read_nbest
from lmadapt_torch.ngram import (
    BackoffModel,
    Spelling,
    normalised,
    restrict,
    sums_to_one,
    write_arpa,
)
from lmadapt_torch.ngram import prune as prune_model
from lmadapt_torch.rescore import Rescored, Rescoring, RescoringWeights
from lmadapt_torch.rescore.job import rescoring_adapts
from lmadapt_torch.search import convert, read_lexicon, read_readings
from lmadapt_torch.tensors import TensorTree
from lmadapt_torch.text import Corpus, Source, TextEncoder, Tokenizer, Vocabulary, read_documents
from lmadapt_torch.text.overlap import check_overlap
from lmadapt_torch.topics.model import TopicModel
from lmadapt_torch.training import Config

_FEW_LINES = 100  # of given strings; a diagnosis of so few would cost more than scoring them


@dataclass(frozen=True, repr=False, eq=False)
class Model(TensorTree):
    """Made by `train` or `load`. All log probabilities are natural logs."""

    config: Config
    vocabulary: Vocabulary
    tokenizer: Tokenizer
    core: AdaptiveModel
    spelling: Spelling = field(default_factory=Spelling)  # of the ARPA file that it came from
    from_arpa: bool = False  # as read from an ARPA file, which may not sum to 1
    sentences: Tensor | None = None  # hashes of the training corpus's, to tell if a test is new

    @reads_text
    def score(
        self,
        corpus: Source,
        *,
        protocol: str | None = None,
        adapt_to: Source | None = None,
        **reading: Unpack[Reading],
    ) -> Tensor:
        """The log probability of each sentence, with its </s>; [sentences]."""
        return self.score_words(corpus, protocol=protocol, adapt_to=adapt_to).by_sentence()

    @reads_text
    def score_words(
        self,
        corpus: Source,
        *,
        protocol: str | None = None,
        adapt_to: Source | None = None,
        **reading: Unpack[Reading],
    ) -> WordScores:
        """The log probability of each word."""
        chosen, notes, encoder = self._prepare(protocol, adapt_to)
        documents = encoder.read(corpus)
        few = documents.inline and len(documents.lines) < _FEW_LINES
        text, encoder = (encoder.encode if few else encoder.checked)(
            documents, keep_empty=documents.inline
        )
        if chosen is None:
            log_probs = self.core.background.score(text.oov_to_unk(self.core.n_words))
        else:
            log_probs = adapt.score(self._adaptive, text, chosen, notes)
        return WordScores(log_probs, text, encoder.vocabulary, documents.names())

    @reads_text
    def eval(
        self,
        corpus: Source,
        *,
        protocol: str | None = None,
        adapt_to: Source | None = None,
        report: FilePath | None = None,
        **reading: Unpack[Reading],
    ) -> Evaluation:
        """The perplexity, and what each adapter contributes to it. `report` is a page to write."""
        page = _output(report)
        chosen, notes, encoder = self._prepare(protocol, adapt_to)
        text, encoder = encoder.checked(documents := encoder.read(corpus))
        if self.sentences is not None:
            check_overlap(text.oov_to_unk(self.core.n_words), self.sentences, documents.name)
        if chosen == "causal" and text.n_documents >= len(text.sentence_offsets) - 1:
            notice("adaptation has little to go on, as no document has more than one sentence.")
        core = self.core if chosen is None else self._adaptive
        gains = Gains.of_text(core, text, chosen, notes)
        result = evaluate(core, gains, chosen or "static")
        if self.from_arpa and chosen is None:
            result = replace(result, sums_to_one=sums_to_one(core.background))
        if page is not None:
            title = f"Perplexity on {documents.name}"
            write_report(page, title, result, gains, encoder.vocabulary, documents.names())
        return result

    @reads_text
    def next_log_probs(
        self,
        contexts: Sequence[str],
        *,
        protocol: str | None = None,
        adapt_to: Source | None = None,
        **reading: Unpack[Reading],
    ) -> Tensor:
        """[contexts, vocabulary]. A context is a document so far, whose last line is unfinished.

        The probability of a new word goes to <unk>; a `stream` lists new words as well.
        """
        chosen, notes, encoder = self._prepare(protocol, adapt_to)
        if chosen == "self":
            raise LmadaptError(
                f"the protocol '{protocol}' needs a whole document, so it cannot predict."
            )
        if chosen is None:
            return predict(self.core, encoder, contexts, None, self.core.n_words)
        core = self._adaptive
        known = core.initial_state() if notes is None else Notes.of(core, notes)
        return predict(core, encoder, contexts, known, core.n_words)

    @reads_text
    def stream(
        self,
        adapt_to: Source | None = None,
        *,
        protocol: str | None = None,
        **reading: Unpack[Reading],
    ) -> Stream:
        """A document that is yet to come, a sentence at a time; it begins with `adapt_to`."""
        if protocol not in (None, "static", "causal"):
            raise LmadaptError(f"a stream is static or causal, not '{protocol}'.")
        name = protocol or ("causal" if adapt_to else None)
        adaptive = scoring_protocol(self.core, name, has_notes=False) is not None
        core = self._adaptive if adaptive else self.core
        return Stream(core, self._encoder, adapt_to, adaptive=adaptive)

    @reads_text
    def rescore(
        self,
        nbest: NbestSource,
        *,
        tune: NbestSource | None = None,
        weights: RescoringWeights | FilePath | None = None,
        protocol: str | None = None,
        adapt_to: Source | None = None,
        unit: Unit = "words",
        report: FilePath | None = None,
        **reading: Unpack[Reading],
    ) -> Rescored:
        """Choose again from N-best lists, adapted to each document's hypotheses and to `adapt_to`.

        The weights are tuned on lists with references, or are an earlier result's.
        """
        if tune is not None and weights is not None:
            raise LmadaptError("give lists to tune on (--tune) or weights (--weights), not both.")
        if weights is not None and not isinstance(weights, RescoringWeights):
            weights = RescoringWeights.load(weights)
        page, adapts = (
            _output(report),
            rescoring_adapts(self.core, protocol, adapt_to is not None, weights),
        )
        core = self._adaptive if adapts else AdaptiveModel(self.core.background)
        encoder = self._encoder if core.adapters else replace(self._encoder, tags=None)
        job, lists = (
            Rescoring(core, encoder, self.config.rescoring, unit, adapt_to),
            read_nbest(nbest),
        )
        run = job.run(lists, weights if tune is None else job.tune(read_nbest(tune)))
        if page is not None:
            write_rescoring_report(page, run)
        return run.result

    @reads_text
    def convert(
        self,
        corpus: Source,
        *,
        lexicon: FilePath | Sequence[FilePath],
        count: int = 20,
        beam: int = 16,
        **reading: Unpack[Reading],
    ) -> NbestLists:
        """The best word sequences, under the background, for each line of unspaced readings."""
        if self.tokenizer.name not in ("whitespace", "words"):
            raise LmadaptError(f"conversion needs a model of words, not of {self.tokenizer.name}.")
        entries = read_lexicon([lexicon] if isinstance(lexicon, str | os.PathLike) else lexicon)
        return convert(
            self.core.background, self.vocabulary, entries, read_readings(corpus), count, beam
        )

    def retrieve(
        self, query: str, count: int = 10, *, threshold: float | None = None
    ) -> list[RetrievedDocument]:
        """The training documents that are most like the query's text, best first."""
        adapter = self.core.adapters.get("retrieval")
        if not isinstance(adapter, RetrievalAdapter):
            raise LmadaptError("this model has no retrieval. Train one with the default config.")
        text = self._encoder.encode(read_documents([query]), keep_empty=True)[0]
        return list_documents(adapter, text, self.vocabulary, count, threshold)

    @reads_text
    def export(
        self,
        path: FilePath,
        *,
        adapt_to: Source | None = None,
        prune: float | None = None,
        max_ngrams: int | None = None,
        **reading: Unpack[Reading],
    ) -> None:
        """Write an ARPA file, compressed if its name says so: the background, or that adapted.

        `prune` drops the n-grams whose loss would raise perplexity by less than that share.
        """
        check_output(Path(path))
        notes, encoder = self._encoder.notes(adapt_to)
        if notes is None:
            model = normalised_background(self)
        else:
            scoring_protocol(self.core, "given", has_notes=True)
            if "cache" not in self._adaptive.adapters:  # nothing else can predict a new word
                notes, encoder = notes.oov_to_unk(self.core.n_words), self._encoder
            model = adapted_backoff(self._adaptive, notes, encoder.n_words)
        write_arpa(
            prune_model(model, prune, max_ngrams), encoder.vocabulary, Path(path), self.spelling
        )

    def topics(self, n_words: int = 10) -> list[Topic]:
        """Each topic's most telling words, from the largest topic to the smallest."""
        return list_topics(self._topics, self.vocabulary, n_words)

    @reads_text
    def topic_weights(self, corpus: Source, **reading: Unpack[Reading]) -> Tensor:
        """[documents, topics], as adaptation to each whole document would weigh them."""
        topics, encoder = self._topics, self._encoder
        text = encoder.checked(encoder.read(corpus), keep_empty=True)[0]
        evidence = self_evidence(text, self.core.n_words)
        return topics.weigh(evidence.feature_counts(topics))

    def save(self, path: FilePath) -> None:
        """Write a model folder. A model already there is replaced, or else left whole."""
        storage.save(self, Path(path))

    def __repr__(self) -> str:
        return (
            f"Model(order={self.core.background.order}, words={len(self.vocabulary)}, "
            f"adapters={list(self.core.adapters)}, device='{self.core.device}')"
        )

    @cached_property
    def _adaptive(self) -> AdaptiveModel:
        return self.core if self.core.adapters else corpus_free_model(normalised_background(self))

    @property
    def _encoder(self) -> TextEncoder:
        topics = self.core.topics
        tags = self.config.tags if topics is not None and topics.settings.min_role else None
        return TextEncoder(self.tokenizer, self.vocabulary, self.core.device, tags)

    @property
    def _topics(self) -> TopicModel:
        if self.core.topics is None:
            raise LmadaptError("this model has no topics. Train one with the default config.")
        return self.core.topics

    def _prepare(
        self, protocol: str | None, adapt_to: Source | None
    ) -> tuple[AdaptedProtocol | None, Corpus | None, TextEncoder]:
        encoder = self._encoder
        if protocol == "labels":
            protocol, encoder = "self", replace(encoder, topic_names=topic_labels(self.core).array)
        chosen = scoring_protocol(self.core, protocol, adapt_to is not None)
        return chosen, *(encoder if chosen else replace(encoder, tags=None)).notes(adapt_to)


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
    """The static model, with its own n-grams alone, and summing to 1."""
    background, listed = model.core.background, model.core.listed
    background = background if listed is None else restrict(background, listed)
    return normalised(background, name) if model.from_arpa else background


def _output(path: FilePath | None) -> Path | None:
    """Checked before the work, so that none is lost."""
    if path is None:
        return None
    check_output(Path(path))
    return Path(path)
