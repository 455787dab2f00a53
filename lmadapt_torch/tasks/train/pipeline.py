"""From documents to a tuned model."""

from dataclasses import replace
from typing import NamedTuple

import torch
import yaml
from torch import Tensor

from lmadapt_torch.adapt import (
    ADAPTERS,
    AdaptiveModel,
    EarlierFit,
    FallbackMixer,
    TrainingData,
    tune,
    untuned_mixers,
    within,
)
from lmadapt_torch.corpora.options import DEFAULT_OPTIONS, ReadOptions
from lmadapt_torch.corpora.sources import Items, source_name
from lmadapt_torch.distributed import Workspace
from lmadapt_torch.errors import notice, suppress_notices
from lmadapt_torch.monitor import NO_MONITOR, Monitor
from lmadapt_torch.ngram import Spelling, count_shards, with_counts
from lmadapt_torch.tasks.config import Config
from lmadapt_torch.tasks.train.background import Background, background_of
from lmadapt_torch.tasks.train.collection import TrainingCorpus
from lmadapt_torch.tasks.train.reading import CorpusReader
from lmadapt_torch.tensors import from_host, release_free_memory
from lmadapt_torch.text import UNKNOWN, Corpus, Tokenizer, Vocabulary
from lmadapt_torch.text.diagnosis import check_oov_rate
from lmadapt_torch.text.overlap import check_overlap, sentence_hashes
from lmadapt_torch.text.word_lists import WordList, read_word_list
from lmadapt_torch.topics.model import TopicModel
from lmadapt_torch.topics.settings import TopicSettings

_TUNING_MEMORY = 1 << 29  # of a rank with no limit, or each would hold the same large caches
_BYTES_PER_DEV_TOKEN = 2000
_ENOUGH_DEV_TOKENS = 250_000


class Trained(NamedTuple):
    tokenizer: Tokenizer
    vocabulary: Vocabulary
    model: AdaptiveModel
    sentences: Tensor  # see `sentence_hashes`
    spelling: Spelling
    topics: TopicSettings  # the config's, with the number of topics chosen


class _Learned(NamedTuple):
    """What the final fit keeps of the one that held documents out."""

    vocabulary: Vocabulary
    topics: TopicModel | None
    classes: Tensor | None

    def under(self, vocabulary: Vocabulary, device: torch.device) -> EarlierFit:
        ids = from_host(self.vocabulary.find(vocabulary.array, exact=True), device)
        return EarlierFit(self.topics, self.classes, ids.clamp(min=UNKNOWN))


def train_model(
    corpus: Items,
    dev_items: Items | None,
    config: Config,
    workspace: Workspace,
    base: Background | None,
    options: ReadOptions = DEFAULT_OPTIONS,
    monitor: Monitor = NO_MONITOR,
) -> Trained:
    """Trains a model. Without dev text, it tunes on held-out documents, and then counts all.

    The second fit's topics and classes go on from the first's.
    """
    monitor.log_text(
        "config",
        lambda: yaml.safe_dump(config.model_dump(mode="json"), sort_keys=False).splitlines(),
    )
    compose = config.compose_accents and (base is None or base.vocabulary.is_composed)
    reader = CorpusReader(config, workspace, replace(options, compose=compose))
    dev = None
    listed = None
    training, tokenizer, seen = reader.read(corpus)
    if config.vocabulary.file is not None:
        listed = read_word_list(reader.options.open(config.vocabulary.file), seen)
    if dev_items is not None:
        n_words = len(seen)
        dev, seen = reader.read_dev(dev_items, tokenizer, seen)
        check_oov_rate(dev, seen, n_words, source_name(dev_items))
    if monitor.checkpoints is not None:
        words = (seen.data, seen.offsets)
        background = base and base.model
        monitor.checkpoints.begin(config, training.corpus, training.labels, dev, words, background)
    topics = config.topics.for_corpus(int(training.lengths.sum()))
    config = config.model_copy(update={"topics": topics})
    mixers = None
    learned = None
    if config.adapters:
        training = training.split_into_stories(config.stories)
        dev = None if dev is None else _tuning_text(dev, training, workspace)
    elif dev is not None:
        notice("a model without adapters has nothing to tune, so the dev text is not used.")
    if config.adapters and dev is None:
        rest, held_out = training.hold_out()
        if held_out is not None:
            with suppress_notices():  # the final fit gives the same notices
                vocabulary, model = _fit(
                    rest, held_out, seen, config, base or listed, monitor.stage("held-out")
                )
            learned = _Learned(vocabulary, model.topics, model.cache_spec.classes)
            tuned = {name: part.tuned for name, part in model.adapters.items() if part.tuned}
            config = config.model_copy(update=tuned)
            mixers = model.mixers
            del model
        del rest
        release_free_memory()
    vocabulary, model = _fit(
        training, dev, seen, config, base=base or listed, monitor=monitor, learned=learned
    )
    ids = vocabulary.find(seen.array, exact=not config.compose_accents)
    new_ids = from_host(ids, workspace.device).clamp(min=0)
    sentences = sentence_hashes(training.corpus.view(lambda text: text.renumber(new_ids)))
    if dev is not None and dev_items is not None and config.adapters:
        check_overlap(dev.renumber(new_ids), sentences, source_name(dev_items))
    model = _with_safe_mixers(replace(model, mixers=mixers or model.mixers), config)
    spelling = Spelling() if listed is None else Spelling(unknown=listed.unknown)
    return Trained(tokenizer, vocabulary, model, sentences, spelling, topics)


def _tuning_text(dev: Corpus, training: TrainingCorpus, workspace: Workspace) -> Corpus | None:
    """What the corpus does not repeat of the dev text, as far as the memory allows."""
    unseen = training.unseen_part(dev)
    if unseen is not dev:
        instead = "documents held out from the corpus" if unseen is None else "the rest of it"
        notice(f"the dev text repeats the training corpus, so tuning uses {instead}.")
    return None if unseen is None else _affordable(unseen, workspace)


def _affordable(dev: Corpus, workspace: Workspace) -> Corpus:
    """Returns the text; or as much as the memory allows, in evenly spaced passages."""
    if workspace.work_bytes is None:
        return dev
    most = max(_ENOUGH_DEV_TOKENS, workspace.work_bytes // _BYTES_PER_DEV_TOKEN)
    if len(dev) <= most:
        return dev
    passages = dev.in_passages(most // 20)
    count = max(1, passages.n_documents * most // len(dev))
    kept = passages.select(torch.arange(count, device=dev.device) * passages.n_documents // count)
    notice(
        f"to stay within memory, tuning uses {len(kept):,} of the dev text's {len(dev):,} tokens."
    )
    return kept


def _with_safe_mixers(model: AdaptiveModel, config: Config) -> AdaptiveModel:
    if model.adapters and not model.mixers:
        notice(
            "there is no unseen text to tune on, so the adapters get small, fixed weights. Give "
            "--dev, or a corpus of distinct documents with a sentence on each line."
        )
        return replace(model, mixers=untuned_mixers(model, config.mixer))
    if unhelpful := [
        name for name, mixer in model.mixers.items() if isinstance(mixer, FallbackMixer)
    ]:
        notice(
            f"adaptation does not help on the tuning text under {' or '.join(unhelpful)}, so there "
            "the model stays close to the static one."
        )
    return model


def _fit(
    training: TrainingCorpus,
    dev: Corpus | None,
    seen: Vocabulary,
    config: Config,
    base: Background | WordList | None,
    monitor: Monitor,
    learned: _Learned | None = None,
) -> tuple[Vocabulary, AdaptiveModel]:
    """Fits the background and the adapters. Without `dev`, the model has no mixers yet."""
    if config.adapters:
        training = training.for_topics(config.topics)
    (background, vocabulary), corpus = background_of(training.corpus, seen, config, base, monitor)
    if not config.adapters:
        return vocabulary, AdaptiveModel(background)
    listed = None
    if config.vocabulary.closed:  # or the adapters would learn to predict <unk>
        corpus = corpus.view(lambda text: text.filter(text.words != UNKNOWN))
    if isinstance(base, Background) or config.min_counts or config.vocabulary.closed:
        # The adapters need every n-gram of the corpus.
        counts = count_shards(corpus, len(vocabulary), config.order, monitor)
        background, listed = with_counts(background, counts, corpus.workspace)
    if dev is not None:
        _, new_ids = vocabulary.with_text(seen.array, exact=not config.compose_accents)
        dev = dev.renumber(from_host(new_ids))
    data = TrainingData(
        corpus=corpus,
        names=training.names,
        labels=training.labels,
        label_names=training.label_names,
        dev=None if dev is None else dev.oov_to_unk(len(vocabulary)),
        background=background,
        topic_settings=config.topics,
        retrieval_settings=config.retrieval,
        seed=config.seed,
        monitor=monitor,
        earlier=None if learned is None else learned.under(vocabulary, corpus.device),
    )
    adapters = {
        name: ADAPTERS[name].fit(data.for_adapter(name), getattr(config, name))
        for name in config.adapters
    }
    model = AdaptiveModel(background, adapters, {}, config.causal, listed)
    del data
    release_free_memory()
    if dev is not None:
        memory = corpus.workspace.memory or (_TUNING_MEMORY if corpus.group.size > 1 else None)
        tuned = tune(within(model, memory), dev, config.mixer, config.seed, corpus.group, monitor)
        model = replace(model, mixers=tuned.mixers)
    return vocabulary, model
