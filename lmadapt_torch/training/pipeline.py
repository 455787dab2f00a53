"""From documents to a tuned model."""

from dataclasses import dataclass, replace

import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.adapt import ADAPTERS, AdaptiveModel, TrainingData
from lmadapt_torch.errors import no_notices, notice
from lmadapt_torch.ngram import with_text
from lmadapt_torch.tensors import from_host, take, to_host, where_true
from lmadapt_torch.text import (
    Corpus,
    Source,
    Tokenizer,
    Vocabulary,
    encode,
    read_documents,
)
from lmadapt_torch.text.strings import STRING, join
from lmadapt_torch.training.background import Background, background_of
from lmadapt_torch.training.config import Config
from lmadapt_torch.training.tuning import tune

_FEW_DOCUMENTS = 20
_PASSAGE_TOKENS = 500
_HELD_OUT_SHARE, _HELD_OUT_TOKENS, _HELD_OUT_RUNS = 0.1, 150_000, 5


@dataclass(frozen=True)
class _Collection:
    """Documents, numbered by a vocabulary of every word that was read."""

    corpus: Corpus
    names: pa.Array  # [documents]

    def select(self, documents: Tensor) -> "_Collection":
        return _Collection(self.corpus.select(documents), self.names.take(to_host(documents)))


def train_model(
    source: Source,
    dev_source: Source | None,
    config: Config,
    device: torch.device,
    base: Background | None,
) -> tuple[Tokenizer, Vocabulary, AdaptiveModel]:
    documents = read_documents(source)
    tokenizer = Tokenizer.fit(config.tokenizer, documents.lines, config.sentencepiece)
    corpus, seen = encode(documents, tokenizer, Vocabulary.markers())
    training = _Collection(corpus.to(device), documents.names())
    del documents, corpus
    dev = None
    if dev_source is not None:
        dev, seen = encode(read_documents(dev_source), tokenizer, seen)
    if not config.adapters:
        return tokenizer, *_fit(training, seen, config, base)

    training = _as_many_documents(training)
    if dev is not None:
        vocabulary, model = _fit(training, seen, config, base)
        return tokenizer, vocabulary, _tune(model, vocabulary, dev.to(device), seen, config)
    rest, held_out = _hold_out(training)
    with no_notices():  # the final fit gives the same ones
        vocabulary, model = _fit(rest, seen, config, base)
    mixers = _tune(model, vocabulary, held_out, seen, config).mixers
    del model
    vocabulary, model = _fit(training, seen, config, base)
    return tokenizer, vocabulary, replace(model, mixers=mixers)


def _fit(
    training: _Collection, seen: Vocabulary, config: Config, base: Background | None
) -> tuple[Vocabulary, AdaptiveModel]:
    (background, vocabulary), corpus = background_of(training.corpus, seen, config, base)
    if not config.adapters:
        return vocabulary, AdaptiveModel(background)
    listed = None
    if base is not None or config.min_counts:  # the adapters need every n-gram of the corpus
        background, places = with_text(background, corpus, len(vocabulary), config.order)
        masks = [torch.zeros_like(values, dtype=torch.bool) for values in background.log_probs]
        listed = tuple(
            mask.index_fill_(0, ids, True) for mask, ids in zip(masks, places, strict=True)
        )
    data = TrainingData(corpus, training.names, background, config.topics, config.seed)
    adapters = {name: ADAPTERS[name].fit(data, getattr(config, name)) for name in config.adapters}
    return vocabulary, AdaptiveModel(background, adapters, {}, config.causal, listed)


def _tune(
    model: AdaptiveModel, vocabulary: Vocabulary, dev: Corpus, seen: Vocabulary, config: Config
) -> AdaptiveModel:
    dev = dev.renumber(from_host(vocabulary.extend(seen.array)[1]))
    return tune(model, dev, config.mixer, config.seed)


def _as_many_documents(training: _Collection) -> _Collection:
    """Without empty documents, and cut into passages if there are too few to tell topics by."""
    training = training.select(where_true(training.corpus.offsets.diff() > 0))
    corpus = training.corpus
    if corpus.n_documents >= _FEW_DOCUMENTS:
        return training
    size = min(_PASSAGE_TOKENS, max(1, len(corpus) // _FEW_DOCUMENTS))
    passages = corpus.in_passages(size)
    notice(
        f"adaptation has little to go on in {corpus.n_documents} document(s), so they are cut into "
        f"passages of about {size} words. In a text file, a blank line ends a document."
    )
    starts = passages.offsets[:-1]
    names = training.names.take(to_host(take(corpus.documents, starts)))
    places = pa.array(to_host(take(corpus.positions, starts))).cast(STRING)
    return _Collection(passages, join([names, places], "@"))


def _hold_out(training: _Collection) -> tuple[_Collection, Corpus]:
    """Runs of documents from across the corpus. In runs, because neighbours are too alike."""
    corpus = training.corpus
    if corpus.n_documents < 2:
        notice("there is no text to hold out, so the mixer is tuned on the training text itself.")
        return training, corpus
    share = min(_HELD_OUT_SHARE, _HELD_OUT_TOKENS / len(corpus))
    count = max(1, round(share * corpus.n_documents))
    runs = min(_HELD_OUT_RUNS, count)
    period = corpus.n_documents // runs
    numbers = torch.arange(corpus.n_documents, device=corpus.device)
    held = numbers % period >= period - round(count / runs)
    return training.select(where_true(~held)), corpus.select(where_true(held))
