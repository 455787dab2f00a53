"""The logits processor, on made-up scores."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from tests.support.recognisers import SPECIALS, TOKENS, whisper_tokenizer
from tests.support.speech import EXACT

pytest.importorskip("transformers")
IDS = {token: n for n, token in enumerate([*TOKENS, *SPECIALS])}
END, START, STAMP = SPECIALS[0], SPECIALS[1], SPECIALS[-1]


def added(processor, rows, device="cpu"):
    """What it adds along each row of tokens. The rows change places at each step, as beams do."""
    tokens = torch.tensor([[IDS[token] for token in [START, *row]] for row in rows])
    totals = torch.zeros(len(rows))
    for length in range(1, tokens.shape[1]):
        order = torch.arange(len(rows)).roll(length)
        wanted = tokens[order, length][:, None]
        scores = torch.full((len(rows), len(IDS)), -30.0).scatter(1, wanted, 0)
        after = processor(tokens[order, :length].to(device), scores.to(device)).cpu()
        assert after[:, IDS[STAMP]].equal(scores[:, IDS[STAMP]])
        totals[order] += after.gather(1, wanted)[:, 0]
    return totals.tolist()


def test_its_sums_are_the_models_whatever_the_capitals_and_punctuation(model, other_device):
    notes = ["the a1 of the zoe\nzoe and the a2"]
    processor = model.to(other_device).logits_processor(
        whisper_tokenizer(), adapt_to=notes, weights=EXACT
    )
    rows = [
        ["Ġthe", "Ġa", "1", "ĠZ", "oe", STAMP, STAMP, END],
        [STAMP, "ĠThe", "Ġa", "2", ",", "ĠZ", "oe", END],
    ]
    expected = model.score(["the a1 zoe", "the a2 zoe"], adapt_to=notes, eos=False).tolist()
    for _ in range(2):
        assert added(processor, rows, other_device) == pytest.approx(expected, abs=1e-3)


def test_a_listed_name_gains_only_when_whole_and_not_in_a_loop(model):
    processor = model.logits_processor(whisper_tokenizer(), adapt_to=["Zoe"], weights={"terms": 5})
    whole, other, begun = added(
        processor, [["ĠZ", "oe", ".", END], ["ĠS", "oe", ".", END], ["ĠZ", "o", ".", END]]
    )
    assert whole == pytest.approx(5, abs=0.1) and (other, begun) == pytest.approx((0, 0), abs=1e-4)
    few, many = (added(processor, [["ĠZ", "oe"] * count + [END]])[0] for count in (2, 9))
    assert many <= few + 1e-4


def test_each_input_of_a_batch_has_its_own_notes(model):
    processor = model.logits_processor(whisper_tokenizer(), doc_notes={"x": "Zoe", "y": "Soe"})
    scores = torch.full((4, len(IDS)), -30.0).index_fill(1, torch.tensor([IDS["ĠZ"], IDS["ĠS"]]), 0)
    best = processor.for_ids(["y", "x"])(torch.full((4, 1), IDS[START]), scores).argmax(1)
    assert best.tolist() == [IDS["ĠS"]] * 2 + [IDS["ĠZ"]] * 2


def test_no_bonus_adds_a_word_where_the_recogniser_would_end(model):
    processor = model.logits_processor(whisper_tokenizer(), adapt_to=["Zoe"], notes_strength=3)
    scores = torch.full((2, len(IDS)), -30.0).index_fill(1, torch.tensor(IDS["ĠZ"]), -2)
    scores[0, IDS[END]] = scores[1, IDS["Ġthe"]] = 0
    assert processor(torch.full((2, 1), IDS[START]), scores).argmax(1).tolist() == [
        IDS[END],
        IDS["ĠZ"],
    ]


def after(processor, probabilities, before=()):
    """The processed probabilities of these tokens, where the recogniser gives no other any."""
    scores = torch.full((1, len(IDS)), -30.0)
    tokens = torch.tensor([[IDS[token] for token in [START, *before]]])
    for length in range(1, tokens.shape[1]):
        processor(tokens[:, :length], scores.index_fill(1, tokens[0, length], 0))
    wanted = [IDS[token] for token in probabilities]
    scores[0, wanted] = torch.tensor(list(probabilities.values())).log()
    return processor(tokens, scores)[0, wanted].exp().tolist()


def test_a_hotword_wins_among_words_and_leaves_marks_and_digits_alone(model):
    processor = model.logits_processor(whisper_tokenizer(), adapt_to=["Zoe"])
    comma, digit, listed, other = after(
        processor, {",": 0.4, "1": 0.3, "ĠZ": 0.1, "ĠS": 0.2}, ["Ġthe"]
    )
    assert (comma, digit, other) == pytest.approx((0.4, 0.3, 0.2))
    assert other < listed < comma


def test_a_hotword_that_was_sure_earns_nothing_whatever_follows(model):
    processor = model.logits_processor(whisper_tokenizer(), adapt_to=["Zoe"])
    rows = [
        ["Ġthe", ",", "ĠZ", "oe", END],
        ["ĠZ", "oe", ".", "Ġthe", END],
        ["ĠZ", "o", ".", ".", END],
    ]
    assert added(processor, rows) == pytest.approx([0, 0, 0], abs=1e-4)


def test_prose_does_not_favour_its_common_words(model):
    processor = model.logits_processor(
        whisper_tokenizer(), adapt_to=["the a1 of the zoe and the a2"]
    )
    probabilities = {"Ġthe": 0.3, "ĠS": 0.3, ",": 0.4}
    assert after(processor, probabilities) == pytest.approx(list(probabilities.values()))


@given(
    st.lists(st.sampled_from(["Ġthe", "ĠZ", "ĠS", "o", "1", ",", STAMP]), max_size=7),
    st.integers(0, 99),
)
def test_a_text_without_a_hotword_keeps_its_score_whatever_its_rivals(model, tokens, seed):
    processor = model.logits_processor(whisper_tokenizer(), adapt_to=["Zoe\nSoe"])
    ids = torch.tensor([[IDS[token] for token in [START, *tokens, END]]])
    scores = torch.rand(len(tokens) + 1, 1, len(IDS), generator=torch.Generator().manual_seed(seed))
    scores[:, :, IDS[END]] -= 1  # it is never the best
    total = 0
    for length, step in enumerate(scores, 1):
        step[0, ids[0, length]] += 0.5 * (ids[0, length] != IDS[END])
        total += float((processor(ids[:, :length], step) - step)[0, ids[0, length]])
    assert total == pytest.approx(0, abs=1e-4)
