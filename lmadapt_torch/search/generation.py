"""Contextual biasing of a sequence-to-sequence recogniser: the scorer as a logits processor."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.adapt import AdaptiveModel
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.search.labels import Labels, added_text, spellings_of
from lmadapt_torch.search.scorer.features import has_only_hotwords
from lmadapt_torch.search.scorer.scorer import Scorer
from lmadapt_torch.search.scorer.setup import ScorerSetup, SearchModel
from lmadapt_torch.search.token_fusion import FusedBeams, Offers, TokenFusion
from lmadapt_torch.search.weights import DecodingWeights
from lmadapt_torch.tensors import hash_combine, take, with_owners, without_autograd

# Such a recogniser has a strong language model of its own, so only what the notes add counts.
GENERATION_WEIGHTS = DecodingWeights(
    static={}, adapted={"hotwords": 0.8, "phrases": 0.8, "gain": 0.0, "terms": 0.0}
)
_LETTER_COST = 0.3  # see `WordScorer`; a token covers several letters


def added_words(tokenizer: Any) -> dict[int, str]:
    """What each added token spells, by id: a digit, a fine-tuned model's new word, or nothing."""
    specials = set(tokenizer.all_special_ids)
    return dict.fromkeys(specials, "") | {
        number: added_text(token.content, token.special or number in specials)
        for number, token in tokenizer.added_tokens_decoder.items()
    }


@lru_cache(maxsize=2)
def tokenizer_labels(tokenizer: Any) -> Labels:
    """The end of text parts words, and no other special token or time stamp spells anything."""
    if not hasattr(tokenizer, "convert_ids_to_tokens"):
        raise LmadaptError("give a tokenizer of transformers, such as processor.tokenizer.")
    names = [
        name or "<none>" for name in tokenizer.convert_ids_to_tokens(list(range(len(tokenizer))))
    ]
    words = added_words(tokenizer)
    if tokenizer.eos_token_id is not None:
        words[tokenizer.eos_token_id] = " "
    return Labels(tuple(names), tuple(spellings_of(names)), None, "the tokenizer").with_added(words)


def generation_setup(model: SearchModel, tokenizer: Any, weights: DecodingWeights) -> ScorerSetup:
    """Prepares a model for a sequence-to-sequence recogniser.

    Without a `static` weight, the gain is taken over the model's word frequencies.

    A cache gains most over an n-gram model where the words do not fit their context, so that
    gain alone would reward nonsense.
    """
    # Single characters or pieces tell too little of how rare a hotword is.
    of_words = model.encoder.tokenizer.name in ("whitespace", "words")
    needs_ngrams = has_only_hotwords(weights.adapted) and not of_words
    if not (needs_ngrams or weights.static.get("static") or weights.adapted.get("static")):
        model = replace(
            model, static=AdaptiveModel(model.unigram().background), adaptive=model.unigram
        )
    return ScorerSetup(model, tokenizer_labels(tokenizer), _LETTER_COST)


class _Step(NamedTuple):
    """What the processor keeps of one call, for the next."""

    keys: Tensor  # [rows] hashes of each one's input and tokens
    beams: FusedBeams
    offers: Offers


class LogitsProcessor:
    """Contextual biasing for `generate` of transformers, made by `Model.logits_processor`.

    It follows beams by their tokens, so it can be used again.
    """

    def __init__(self, scorer: Scorer, documents: Tensor, end: int) -> None:
        """documents [batch] are the scorer's; one stands for a batch of any size."""
        self._fusion = TokenFusion(scorer, end)
        self._documents = documents
        self.device = scorer.device
        self._last: _Step | None = None

    def for_ids(self, ids: Sequence[str | None]) -> "LogitsProcessor":
        """A processor for a batch whose inputs have these ids of the `doc_notes`."""
        scorer = self._fusion.scorer
        return LogitsProcessor(scorer, scorer.documents(ids), self._fusion.end)

    def __call__(self, input_ids: Tensor, scores: Tensor) -> Tensor:
        """Scores [rows, tokens] with the model's added, after input_ids [rows, length]."""
        if len(input_ids) % len(self._documents):
            raise LmadaptError(
                f"the processor has {len(self._documents)} ids, and {len(input_ids)} rows to score."
            )
        tokens = input_ids.to(self.device)
        own = scores.to(self.device)
        return self._fusion.add_bonuses(own.clone(), self._offers(tokens, own)).to(scores.device)

    @without_autograd
    def _offers(self, tokens: Tensor, scores: Tensor) -> Offers:
        keys, beams = self._beams(tokens)
        self._last = _Step(keys, beams, self._fusion.offers(beams, tokens, scores))
        return self._last.offers

    def _beams(self, tokens: Tensor) -> tuple[Tensor, FusedBeams]:
        """Advances each row from its parent beam in the last call. A prompt is not scored."""
        rows = torch.arange(len(tokens), device=self.device)
        inputs = rows // (len(tokens) // len(self._documents))
        places = torch.arange(tokens.shape[1], device=self.device)
        terms = hash_combine(places.expand_as(tokens) + 1, tokens)
        keys = with_owners(terms.sum(1), inputs)
        last = self._last
        is_parent = None if last is None else (keys - terms[:, -1])[:, None] == last.keys
        if last is None or is_parent is None or not bool(is_parent.any(1).all()):
            return keys, self._fusion.start(take(self._documents, inputs))

        # Rows with the same tokens have the same state, whatever their audio. But their accounts
        # differ, and one id may stand for a whole batch. So the parent is the nearest such row,
        # and if possible one that had the token among its candidates.
        was_offered = (last.offers.tokens == tokens[:, -1, None, None]).any(2)
        distances = (rows[:, None] - torch.arange(len(last.keys), device=self.device)).abs()
        farthest = len(rows) + len(last.keys)
        parents = (distances + farthest * (2 * ~is_parent + ~was_offered)).argmin(1)
        return keys, self._fusion.follow(last.beams, last.offers, parents, tokens[:, -1])
