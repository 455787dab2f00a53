"""Contextual biasing of a sequence-to-sequence recogniser: the scorer as a logits processor."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lmadapt_torch.adapt import AdaptiveModel
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.search.labels import Labels
from lmadapt_torch.search.neutrality import Account, RivalTokens, capped
from lmadapt_torch.search.scorer.features import has_only_hotwords
from lmadapt_torch.search.scorer.scorer import Scorer, ScorerState, select_rows
from lmadapt_torch.search.scorer.setup import ScorerSetup, SearchModel
from lmadapt_torch.search.scorer.token_scorer import HotwordScorer
from lmadapt_torch.search.weights import DecodingWeights
from lmadapt_torch.tensors import hash_combine, take, where_true, with_owners, without_autograd

# Such a recogniser has a strong language model of its own, so only what the notes add counts.
GENERATION_WEIGHTS = DecodingWeights(
    static={}, adapted={"hotwords": 0.8, "phrases": 0.8, "gain": 0.0, "terms": 0.0}
)
_LETTER_COST = 0.3  # see `WordScorer`; a token covers several letters
_CANDIDATES = 32  # the top k tokens of a row are scored
_WINDOW = 12.0  # if they are within so many nats of its best
_LOOP_TOKENS = 12  # a pair of tokens that comes again within so many earns nothing


def added_words(tokenizer: Any) -> dict[int, str]:
    """Returns the added tokens that are text, such as a fine-tuned model's new words, by id."""
    specials = set(tokenizer.all_special_ids)
    return {
        number: token.content
        for number, token in tokenizer.added_tokens_decoder.items()
        if not (token.special or number in specials or re.fullmatch(r"<\|.*\|>|", token.content))
    }


@lru_cache(maxsize=2)
def tokenizer_labels(tokenizer: Any) -> Labels:
    """The end of text parts words, and no other special token or time stamp spells anything."""
    if not hasattr(tokenizer, "convert_ids_to_tokens"):
        raise LmadaptError("give a tokenizer of transformers, such as processor.tokenizer.")
    names = [
        name or "<none>" for name in tokenizer.convert_ids_to_tokens(list(range(len(tokenizer))))
    ]
    labels = Labels.of(names, "the tokenizer")
    spellings = list(labels.spellings)
    if any(name.startswith("Ġ") for name in names):  # GPT-2's letters for bytes
        printable = [*range(33, 127), *range(161, 173), *range(174, 256)]
        others = dict(enumerate(sorted(set(range(256)) - set(printable)), 256))
        spellings = [
            re.sub(rb"\s", b" ", name.translate(others).encode("latin-1", "ignore"))
            for name in names
        ]
    words = added_words(tokenizer)
    for number in {*tokenizer.all_special_ids, *tokenizer.get_added_vocab().values()}:
        if number < len(names):
            text = " " if number == tokenizer.eos_token_id else words.get(number, "")
            spellings[number] = text.encode()
    return replace(labels, spellings=tuple(spellings), blank=None)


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


class _Beams(NamedTuple):
    """Each field has a row for each beam, or for each candidate."""

    state: ScorerState
    accounts: Account

    def select(self, rows: Tensor) -> "_Beams":
        return _Beams(select_rows(self.state, rows), select_rows(self.accounts, rows))


class _Step(NamedTuple):
    """The cache of one decoding step, for the next. Its candidates are sorted by row."""

    keys: Tensor  # [rows] hashes of each one's input and tokens
    beams: _Beams  # [rows]
    candidates: Tensor  # [candidates] row * labels + token
    after: _Beams  # [candidates]


class LogitsProcessor:
    """Contextual biasing for `generate` of transformers, made by `Model.logits_processor`.

    It follows beams by their tokens, so it can be used again.
    """

    def __init__(self, scorer: Scorer, documents: Tensor, end: int) -> None:
        """documents [batch] are the scorer's; one stands for a batch of any size."""
        self._scorer = scorer
        self._documents = documents
        self.device = scorer.device
        self._end = end  # the token that ends a text
        self._is_text = scorer.spells_something
        self._last: _Step | None = None

    def for_ids(self, ids: Sequence[str | None]) -> "LogitsProcessor":
        """A processor for a batch whose inputs have these ids of the `doc_notes`."""
        return LogitsProcessor(self._scorer, self._scorer.start(ids).documents, self._end)

    def __call__(self, input_ids: Tensor, scores: Tensor) -> Tensor:
        """Scores [rows, tokens] with the model's added, after input_ids [rows, length]."""
        if len(input_ids) % len(self._documents):
            raise LmadaptError(
                f"the processor has {len(self._documents)} ids, and {len(input_ids)} rows to score."
            )
        inputs = torch.arange(len(self._documents), device=self.device)
        return self._with_bonuses(input_ids, scores, inputs)

    def _with_bonuses(self, input_ids: Tensor, scores: Tensor, inputs: Tensor) -> Tensor:
        """inputs [batch] are the places in `documents` of those that are still searched."""
        width = min(scores.shape[1], len(self._is_text))
        floors, cells, bonuses = self._bonuses(
            input_ids.to(self.device), scores[:, :width].to(self.device), inputs
        )
        added = scores.clone()
        added[:, :width].addcmul_(floors[:, None].to(scores), self._is_text[:width].to(scores))
        cells = (cells // width * scores.shape[1] + cells % width).to(scores.device)
        added.view(-1).scatter_(0, cells, take(scores.reshape(-1), cells) + bonuses.to(scores))
        return added

    @without_autograd
    def _bonuses(
        self, tokens: Tensor, scores: Tensor, inputs: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The floor bonus [rows] of tokens outside the top k; the top k's cells and bonuses."""
        scorer = self._scorer
        width = scores.shape[1]
        keys, beams = self._beams(tokens, width, inputs)
        cells = _best_cells(scores)
        rows = cells // width
        labels = cells % width
        after = beams.select(rows)
        bonuses = scorer.exact_step(after.state, labels)

        earns_nothing = self._earns_nothing(tokens, rows, labels)
        if isinstance(scorer, HotwordScorer):
            is_word = take(scorer.has_letters, labels) | (bonuses > 0)
            candidates = RivalTokens(
                rows=rows,
                scores=take(scores.reshape(-1), cells).float(),
                bonuses=bonuses,
                advances=scorer.advances(after.state),
                may_earn=is_word & ~earns_nothing,
                is_word=is_word,
                goes_on=scorer.goes_on(after.state, labels) & is_word,
            )
            words = scores.float().masked_fill(~scorer.has_letters[:width], -torch.inf)
            bonuses, accounts = capped(candidates, words.logsumexp(1), beams.accounts)
            # A time stamp spells nothing, and so leaves the account as it was.
            is_text = take(self._is_text, labels) > 0
            pairs = zip(accounts, after.accounts, strict=True)
            after = _Beams(after.state, Account(*(new.where(is_text, old) for new, old in pairs)))
            bonuses *= is_text
        else:
            bonuses = bonuses.where(~earns_nothing, bonuses.clamp(max=0))
        self._last = _Step(keys, beams, cells, after)
        floors = (beams.accounts.withheld - scorer.advances(beams.state)).clamp_(max=0)
        return floors.scatter_reduce_(0, rows, bonuses, "amin"), cells, bonuses

    def _earns_nothing(self, tokens: Tensor, rows: Tensor, labels: Tensor) -> Tensor:
        """True [candidates] in a loop, and for a word where the recogniser would end."""
        recent = tokens[:, -_LOOP_TOKENS:].index_select(0, rows)
        loops = ((recent[:, :-1] == recent[:, -1:]) & (recent[:, 1:] == labels[:, None])).any(1)
        is_done = take(labels, torch.searchsorted(rows, rows)) == self._end  # the best comes first
        return loops | (is_done & (labels != self._end))

    def _beams(self, tokens: Tensor, width: int, inputs: Tensor) -> tuple[Tensor, _Beams]:
        """Advances each row from its parent beam in the last call. A prompt is not scored."""
        inputs = inputs.repeat_interleave(len(tokens) // len(inputs))
        places = torch.arange(tokens.shape[1], device=self.device)
        terms = hash_combine(places.expand_as(tokens) + 1, tokens)
        keys = with_owners(terms.sum(1), inputs)
        last = self._last
        is_parent = None if last is None else (keys - terms[:, -1])[:, None] == last.keys
        if last is None or is_parent is None or not bool(is_parent.any(1).all()):
            start = self._scorer.initial(take(self._documents, inputs))
            return keys, _Beams(start, Account.empty(inputs))

        # Rows with the same tokens have the same state, whatever their audio. But their accounts
        # differ, and one id may stand for a whole batch, so the nearest such row is the parent.
        labels = tokens[:, -1]
        parents = last.candidates // width
        is_own = is_parent.index_select(1, parents) & (labels[:, None] == last.candidates % width)
        distances = (torch.arange(len(keys), device=self.device)[:, None] - parents).abs()
        nearest = distances.masked_fill(~is_own, len(last.keys) + len(keys)).argmin(1)
        beams = last.after.select(nearest)
        if bool((was_candidate := is_own.any(1)).all()):
            return keys, beams
        state = select_rows(last.beams.state, is_parent.byte().argmax(1))
        known = labels < len(self._is_text)
        self._scorer.step(state, labels.where(known, self._is_text.argmin()))
        unpaid = self._scorer.advances(state) * isinstance(self._scorer, HotwordScorer)
        room, withheld = beams.accounts
        accounts = Account(room * was_candidate, withheld.where(was_candidate, unpaid))
        return keys, _Beams(state, accounts)


def for_shrinking_batch(processor: LogitsProcessor) -> Callable[[Tensor, Tensor, Tensor], Tensor]:
    """Adapts it to a search that drops finished inputs, and first passes those that are left."""

    def process(running: Tensor, input_ids: Tensor, scores: Tensor) -> Tensor:
        return processor._with_bonuses(input_ids, scores, running)

    return process


def _best_cells(scores: Tensor) -> Tensor:
    """The flat indices of each row's top k scores [rows, tokens] that are within the window."""
    top, tokens = scores.topk(min(_CANDIDATES, scores.shape[1]))
    kept = (top >= top[:, :1] - _WINDOW) & (top > -torch.inf)
    cells = tokens + torch.arange(len(scores), device=scores.device)[:, None] * scores.shape[1]
    return take(cells.view(-1), where_true(kept.view(-1)))
