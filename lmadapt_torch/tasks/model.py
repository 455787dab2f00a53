"""A trained model as the tasks use it. `lmadapt_torch.Model` adds the methods that users call."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Self, TypeVar
from weakref import WeakKeyDictionary

from torch import Tensor

from lmadapt_torch import storage
from lmadapt_torch.adapt import AdaptiveModel, corpus_free_model, placed, unigram_model
from lmadapt_torch.corpora.encoder import TextEncoder
from lmadapt_torch.corpora.options import Reading, ReadOptions
from lmadapt_torch.ngram import BackoffModel, Spelling, normalised
from lmadapt_torch.search import Labels, SearchLexicon, SearchModel, Units
from lmadapt_torch.tasks.config import Config
from lmadapt_torch.tensors import TensorTree
from lmadapt_torch.text import Tokenizer, Vocabulary


@dataclass(frozen=True, repr=False, eq=False)
class TrainedModel(TensorTree):
    config: Config
    vocabulary: Vocabulary
    tokenizer: Tokenizer
    core: AdaptiveModel
    spelling: Spelling = field(default_factory=Spelling)  # of the ARPA file that it came from
    from_arpa: bool = False  # as read from an ARPA file, which may not sum to 1
    sentences: Tensor | None = None  # hashes of the training corpus's, to tell if a test is new
    labels: Path | None = None  # the recogniser's, if they came with the model; not stored

    @classmethod
    def static(
        cls,
        background: BackoffModel,
        vocabulary: Vocabulary,
        tokenizer: Tokenizer,
        spelling: Spelling,
        *,
        from_arpa: bool,
    ) -> Self:
        config = Config(order=background.order, tokenizer=tokenizer.name)
        return cls(config, vocabulary, tokenizer, AdaptiveModel(background), spelling, from_arpa)

    def large_tables(self) -> list[Tensor]:
        return [] if self.sentences is None else [self.sentences]

    def store(self, folder: Path) -> None:
        self.core.background.index.check_listable()
        storage.save(self, folder)

    @property
    def composes_accents(self) -> bool:
        """Whether text is put in NFC as it is read. It is not if that could lose an exact match."""
        return self.config.compose_accents and self.vocabulary.is_composed

    @cached_property
    def adaptive(self) -> AdaptiveModel:
        """Its core; or if that has no adapters, one with those that need no corpus."""
        return self.core if self.core.adapters else corpus_free_model(self.normalised_background())

    def normalised_background(self, name: str = "the ARPA file") -> BackoffModel:
        """The static model, with its own n-grams alone, and summing to 1 if that can be checked."""
        background = self.core.static_model()
        if not (self.from_arpa and background.index.can_list):
            return background
        if not background.is_split:
            return normalised(background, name)
        return placed(normalised(background.to("cpu"), name), background.device, background.memory)

    def encoder(self, reading: Reading) -> TextEncoder:
        topics = self.core.topics
        exact = not self.config.compose_accents
        options = ReadOptions(**reading, compose=self.composes_accents)
        tags = self.config.tags if topics is not None and topics.settings.min_role else None
        return TextEncoder(
            self.tokenizer, self.vocabulary, self.core.device, options, tags, exact=exact
        )

    def search_model(self, reading: Reading, notes_strength: float = 1) -> SearchModel:
        return SearchModel(
            static=AdaptiveModel(self.core.background),
            has_adapters=bool(self.core.adapters),
            adaptive=lambda: self.adaptive,
            unigram=lambda: self._unigram,
            encoder=self.encoder(reading),
            lexicons=self._lexicons,
            units=self._units,
            notes_strength=notes_strength,
            window=self.config.rescoring.window,
        )

    @cached_property
    def _unigram(self) -> AdaptiveModel:
        return unigram_model(self.normalised_background())

    @cached_property
    def _lexicons(self) -> dict[bool, SearchLexicon]:
        return {}

    @cached_property
    def _units(self) -> WeakKeyDictionary[Labels, Units]:
        return WeakKeyDictionary()


ModelType = TypeVar("ModelType", bound=TrainedModel)
