"""From documents to a tuned model."""

from dataclasses import replace

import torch

from lmadapt_torch.adapt import ADAPTERS, AdaptiveModel, TrainingData
from lmadapt_torch.errors import no_notices
from lmadapt_torch.ngram import with_text
from lmadapt_torch.tensors import from_host
from lmadapt_torch.text import (
    Corpus,
    Documents,
    Source,
    Tokenizer,
    Vocabulary,
    encode,
    read_documents,
    tagged,
)
from lmadapt_torch.training.background import Background, background_of
from lmadapt_torch.training.collection import LABEL_FIELD, Collection
from lmadapt_torch.training.config import Config
from lmadapt_torch.training.tuning import tune


def train_model(
    source: Source,
    dev_source: Source | None,
    config: Config,
    device: torch.device,
    base: Background | None,
) -> tuple[Tokenizer, Vocabulary, AdaptiveModel]:
    tags = config.tags if config.topics.least_role else None
    fields = [*(tags.fields if tags else ()), *[LABEL_FIELD] * (config.topics.seeding == "labels")]
    documents = read_documents(source, fields)
    tokenizer = Tokenizer.fit(config.tokenizer, documents.lines, config.sentencepiece)

    def encoded(documents: Documents, known: Vocabulary) -> tuple[Corpus, Vocabulary]:
        corpus, seen = encode(documents, tokenizer, known)
        return tagged(corpus, seen, documents, tokenizer, tags, device).to(device), seen

    corpus, seen = encoded(documents, Vocabulary.markers())
    training = Collection.of(corpus, documents)
    del documents, corpus
    dev = None
    if dev_source is not None:
        dev, seen = encoded(read_documents(dev_source, fields), seen)
    if not config.adapters:
        return tokenizer, *_fit(training, seen, config, base)

    training = training.as_many_documents(config.stories)
    if dev is not None:
        vocabulary, model = _fit(training, seen, config, base)
        return tokenizer, vocabulary, _tune(model, vocabulary, dev, seen, config)
    rest, held_out = training.hold_out()
    with no_notices():  # the final fit gives the same ones
        vocabulary, model = _fit(rest, seen, config, base)
    mixers = _tune(model, vocabulary, held_out, seen, config).mixers
    del model
    vocabulary, model = _fit(training, seen, config, base)
    return tokenizer, vocabulary, replace(model, mixers=mixers)


def _fit(
    training: Collection, seen: Vocabulary, config: Config, base: Background | None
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
    data = TrainingData(
        corpus,
        training.names,
        training.labels,
        background,
        config.topics,
        config.retrieval,
        config.seed,
    )
    adapters = {name: ADAPTERS[name].fit(data, getattr(config, name)) for name in config.adapters}
    return vocabulary, AdaptiveModel(background, adapters, {}, config.causal, listed)


def _tune(
    model: AdaptiveModel, vocabulary: Vocabulary, dev: Corpus, seen: Vocabulary, config: Config
) -> AdaptiveModel:
    dev = dev.renumber(from_host(vocabulary.extend(seen.array)[1]))
    return tune(model, dev, config.mixer, config.seed)
