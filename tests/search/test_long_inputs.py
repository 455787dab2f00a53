"""Work and memory follow the input's length. They are counted here, and not timed."""

import pytest
import torch
from torch.testing import assert_close

import lmadapt_torch
from lmadapt_torch.search.ctc import beam_search
from lmadapt_torch.search.scorer import evidence, setup
from lmadapt_torch.tasks.decode import live
from lmadapt_torch.transcript.scoring import alignment
from tests.support.speech import LETTERS, noisy_speech, spoken
from tests.support.texts import topical_documents


@pytest.fixture
def long_frames(monkeypatch):
    monkeypatch.setattr(beam_search, "_HORIZON", 32)
    space = spoken(" ")
    return torch.cat([part for each in noisy_speech(2, 5)[0].values() for part in (each, space)])


def test_confidences_align_only_where_hypotheses_differ(model, long_frames, monkeypatch):
    widths, padded = [], alignment.padded
    monkeypatch.setattr(alignment, "padded", lambda text: widths.append(len(text)) or padded(text))
    result = model.decode([long_frames], labels=LETTERS, protocol="static")
    assert len(result.lists.texts) > 2
    assert len(result.words["0"]) > max(widths) > 0


def test_a_live_chunk_spells_only_what_may_change(model, long_frames, monkeypatch):
    sizes, spelled = [], live.spelled_bytes

    def counted(alignment, labels):
        sizes.append(len(alignment.labels))
        return spelled(alignment, labels)

    monkeypatch.setattr(live, "spelled_bytes", counted)
    decoder = model.decoder(LETTERS)
    for end in range(200, len(long_frames), 200):
        text = decoder.feed(long_frames[end - 200 : end])
        assert (
            text == model.decode([long_frames[:end]], labels=LETTERS, protocol="static").best["0"]
        )
    assert 2 * max(sizes) < len(text)
    assert " ".join(word.word for word in decoder.finish()) == text
    assert decoder.feed(spoken("the")) == "the"


@pytest.mark.parametrize("size", [1, 2, 3, 5])
def test_settled_bytes_may_end_anywhere(size):
    data, text = "  né  à 東京 x ".encode(), live._SettledText()
    for start in range(0, len(data), size):
        text.append(data[start : start + size])
        assert text.followed_by(data[start + size :]) == "né à 東京 x"


@pytest.mark.parametrize("kinds", [("prose", "prose"), ("list", "prose"), ("list", "list")])
def test_shared_notes_are_held_once_and_score_the_same(model, kinds, monkeypatch):
    texts = topical_documents(9, seed=7)
    shared = {"prose": f"{texts[0]}\nthe bodega of hemant", "list": "bodega\nhemant\nbode"}
    notes = {
        f"d{n}": f"{texts[n]}\nthe bodeg{n} of hemant"
        if kinds[1] == "prose"
        else f"bodeg{n}\nhemant"
        for n in range(1, 9)
    }
    options = {"adapt_to": [shared[kinds[0]]], "doc_notes": notes}

    def totals(scorer):
        state = scorer.start([None, *notes])
        total = 0
        for letter in "the|bodega|a1|bodeg3|hemant|bode|bodeg|b2":
            labels = torch.full((len(notes) + 1,), LETTERS.index(letter))
            total += scorer.score(state, labels[:, None])[:, 0]
            state = scorer.advance(state, labels)
        return total + scorer.finish(state)

    for each in (model, lmadapt_torch.train(texts, config="static", device="cpu")):
        copied = each.scorer(LETTERS, **options)
        with monkeypatch.context() as patch:
            patch.setattr(setup, "MOST_COPIED_TOKENS", 0)
            patch.setattr(evidence, "_JOINED_TOKENS", 400)
            sharing = each.scorer(LETTERS, **options)
            assert_close(totals(sharing), totals(copied), atol=1e-3, rtol=1e-5)
        bodega = [int((s.notes.lengths == 6).sum()) for s in (sharing, copied)]
        assert bodega[0] == bodega[1] - len(notes)
