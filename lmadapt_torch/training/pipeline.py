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
    fields = [
        *(tags.fields if tags else ()),
        *[LABEL_FIELD] * (config.topics.seeding != "kmeans++"),
    ]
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
        return tokenizer, *_fit(training, None, seen, config, base)

    training = training.as_many_documents(config.stories)
    if dev is not None:
        return tokenizer, *_fit(training, dev, seen, config, base)
    rest, held_out = training.hold_out()
    with no_notices():  # the final fit gives the same ones
        model = _fit(rest, held_out, seen, config, base)[1]
    mixers, tuned = (
        model.mixers,
        {name: part.tuned for name, part in model.adapters.items() if part.tuned},
    )
    del model, rest
    vocabulary, model = _fit(training, None, seen, config.model_copy(update=tuned), base)
    return tokenizer, vocabulary, replace(model, mixers=mixers)


def _fit(
    training: Collection,
    dev: Corpus | None,
    seen: Vocabulary,
    config: Config,
    base: Background | None,
) -> tuple[Vocabulary, AdaptiveModel]:
    """Without `dev`, the model has no mixers yet."""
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
    if dev is not None:
        dev = dev.renumber(from_host(vocabulary.extend(seen.array)[1]))
    data = TrainingData(
        corpus,
        training.names,
        training.labels,
        training.label_names,
        None if dev is None else dev.within(len(vocabulary)),
        background,
        config.topics,
        config.retrieval,
        config.seed,
    )
    adapters = {name: ADAPTERS[name].fit(data, getattr(config, name)) for name in config.adapters}
    model = AdaptiveModel(background, adapters, {}, config.causal, listed)
    del data
    return vocabulary, model if dev is None else tune(model, dev, config.mixer, config.seed)
