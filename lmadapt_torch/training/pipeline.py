"""From documents to a tuned model."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import torch
import yaml
from torch import Tensor

from lmadapt_torch.adapt import ADAPTERS, AdaptiveModel, TrainingData, tune
from lmadapt_torch.errors import suppress_notices
from lmadapt_torch.monitor import NO_MONITOR, Monitor
from lmadapt_torch.ngram import count_shards, with_counts
from lmadapt_torch.tensors import from_host
from lmadapt_torch.text import DEFAULT_OPTIONS, Corpus, ReadOptions, Tokenizer, Vocabulary
from lmadapt_torch.text.diagnosis import check_oov_rate
from lmadapt_torch.text.overlap import check_overlap, sentence_hashes
from lmadapt_torch.text.sources import source_name
from lmadapt_torch.training.background import Background, background_of
from lmadapt_torch.training.collection import TrainingCorpus
from lmadapt_torch.training.config import Config
from lmadapt_torch.training.reading import CorpusReader
from lmadapt_torch.training.resources import Resources

Items = list[str] | list[Path]


class Trained(NamedTuple):
    tokenizer: Tokenizer
    vocabulary: Vocabulary
    model: AdaptiveModel
    sentences: Tensor  # see `sentence_hashes`


def train_model(
    corpus: Items,
    dev_items: Items | None,
    config: Config,
    resources: Resources,
    base: Background | None,
    options: ReadOptions = DEFAULT_OPTIONS,
    monitor: Monitor = NO_MONITOR,
) -> Trained:
    """Without dev text, it fits twice: to tune on held-out documents, and then on all."""
    monitor.log_text(
        "config",
        lambda: yaml.safe_dump(config.model_dump(mode="json"), sort_keys=False).splitlines(),
    )
    reader, dev = CorpusReader(config, resources, options), None
    training, tokenizer, seen = reader.read(corpus)
    if dev_items is not None:
        n_words, (dev, seen) = len(seen), reader.read_dev(dev_items, tokenizer, seen)
        check_oov_rate(dev, seen, n_words, source_name(dev_items))
    if monitor.checkpoints is not None:
        words, background = (seen.data, seen.offsets), base and base.model
        monitor.checkpoints.begin(config, training.corpus, training.labels, dev, words, background)
    if config.adapters:
        training = training.split_into_stories(config.stories)
    mixers = None
    if config.adapters and dev is None:
        rest, held_out = training.hold_out()
        with suppress_notices():  # the final fit gives the same notices
            model = _fit(rest, held_out, seen, config, base, options, monitor.stage("held-out"))[1]
        tuned = {name: part.tuned for name, part in model.adapters.items() if part.tuned}
        config, mixers = config.model_copy(update=tuned), model.mixers
        del model, rest
    vocabulary, model = _fit(training, dev, seen, config, base, options, monitor)
    new_ids = from_host(vocabulary.find(seen.array), resources.device).clamp(min=0)
    sentences = sentence_hashes(training.corpus.view(lambda text: text.renumber(new_ids)))
    if dev is not None and dev_items is not None and config.adapters:
        check_overlap(dev.renumber(new_ids), sentences, source_name(dev_items))
    return Trained(tokenizer, vocabulary, replace(model, mixers=mixers or model.mixers), sentences)


def _fit(
    training: TrainingCorpus,
    dev: Corpus | None,
    seen: Vocabulary,
    config: Config,
    base: Background | None,
    options: ReadOptions,
    monitor: Monitor,
) -> tuple[Vocabulary, AdaptiveModel]:
    """Without `dev`, the model has no mixers yet."""
    (background, vocabulary), corpus = background_of(
        training.corpus, seen, config, base, options.encoding, monitor
    )
    if not config.adapters:
        return vocabulary, AdaptiveModel(background)
    listed = None
    if base is not None or config.min_counts:  # the adapters need every n-gram of the corpus
        counts = count_shards(corpus, len(vocabulary), config.order, monitor)
        background, places = with_counts(background, counts)
        masks = [torch.zeros_like(values, dtype=torch.bool) for values in background.log_probs]
        listed = tuple(
            mask.index_fill_(0, ids, True) for mask, ids in zip(masks, places, strict=True)
        )
    if dev is not None:
        dev = dev.renumber(from_host(vocabulary.with_text(seen.array)[1]))
    data = TrainingData(
        corpus,
        training.names,
        training.labels,
        training.label_names,
        None if dev is None else dev.oov_to_unk(len(vocabulary)),
        background,
        config.topics,
        config.retrieval,
        config.seed,
        monitor,
    )
    adapters = {
        name: ADAPTERS[name].fit(data.for_adapter(name), getattr(config, name))
        for name in config.adapters
    }
    model = AdaptiveModel(background, adapters, {}, config.causal, listed)
    del data
    if dev is not None:
        model = tune(model, dev, config.mixer, config.seed, corpus.group, monitor)
    return vocabulary, model
