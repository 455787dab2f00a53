"""The search against enumeration of every alignment, scored by `Model.score`."""

import math
from collections import defaultdict

import pytest
import torch

from lmadapt_torch.search.ctc import beam_search
from tests.support.speech import EXACT, LETTERS, label_sequences, noisy_speech, spoken

LABELS = {
    "letters": ["A", "|", "<pad>", "B"],
    "pieces": ["▁a", "b", "▁ba", "a", "<blk>"],
}
NOTES = ["a ab a a abb a\nba a aab a a"]
NOTES_AS_PIECES = ["▁a ▁a b ▁a ▁a ▁a b b ▁a\n▁ba ▁a ▁a a b ▁a ▁a"]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("notes", [None, NOTES])
@pytest.mark.parametrize(
    ("units", "kind"),
    [
        ("words", "letters"),
        ("words", "pieces"),
        ("chars", "letters"),
        ("chars", "pieces"),
        ("pieces", "pieces"),
    ],
)
def test_a_wide_beam_finds_what_enumeration_does(tiny, units, kind, notes, seed, monkeypatch):
    monkeypatch.setattr(beam_search, "_STRETCH", 2)
    model, labels, draw = tiny[units], LABELS[kind], torch.Generator().manual_seed(seed)
    blank = next(n for n, label in enumerate(labels) if label[0] == "<")
    scores = {str(n): torch.randn(n, len(labels), generator=draw).log_softmax(1) for n in (3, 5, 1)}
    result = model.decode(
        scores,
        labels=labels,
        adapt_to=notes,
        protocol="given" if notes else "static",
        weights=EXACT,
        beam=20_000,
        count=5,
    )
    as_tokens = notes and NOTES_AS_PIECES
    for found in result.lists.as_table().to_pylist():
        acoustic = defaultdict(float)
        for sequence, prob in label_sequences(scores[found["id"]], blank).items():
            names = [labels[n] for n in sequence]
            text = " ".join("".join(names).replace("|", " ").replace("▁", " ").split())
            acoustic[text, " ".join(names) if units == "pieces" else text.lower()] += prob
        given = as_tokens if units == "pieces" else notes
        language = model.score(
            [tokens for _, tokens in acoustic],
            adapt_to=given,
            protocol="given" if notes else "static",
        )
        totals = [
            math.log(p) + float(lm) for p, lm in zip(acoustic.values(), language, strict=True)
        ]
        best = sorted(zip(totals, acoustic, strict=True), reverse=True)[:5]
        assert [h["score"] for h in found["hyps"]] == pytest.approx([t for t, _ in best], abs=2e-3)
        assert found["text"] == best[0][1][0]
        assert found["hyps"][0]["am"] == pytest.approx(math.log(acoustic[best[0][1]]), abs=1e-3)


def test_batches_and_order_change_no_result(model, monkeypatch):
    scores = noisy_speech(3, seed=5)[0]
    options = {"labels": LETTERS, "doc_pattern": "(.*)-", "adapt_to": ["the a1 of a2 and the a3"]}
    whole = model.decode(scores, **options)
    for name in ("_BATCH_STEPS", "_READ_CELLS"):
        monkeypatch.setattr(f"lmadapt_torch.search.ctc.passes.{name}", 300)
    assert model.decode(dict(reversed(scores.items())), **options).best == whole.best
    together = model.decode(scores, protocol="first-pass", **options)
    monkeypatch.setattr("lmadapt_torch.search.ctc.passes._EVIDENCE_TOKENS", 200)
    assert model.decode(scores, protocol="first-pass", **options).words == together.words


@pytest.mark.parametrize("size", [1, 7, 100])
def test_chunks_give_what_the_whole_does(model, size, monkeypatch):
    monkeypatch.setattr(beam_search, "_HORIZON", 16)
    scores, references = noisy_speech(1, seed=6)
    frames = torch.cat([part for each in list(scores.values())[:3] for part in (each, spoken(" "))])
    frames += (
        torch.randn(frames.shape, generator=torch.Generator().manual_seed(0)) * 5 * (frames < -9)
    )
    notes = ["\n".join(list(references.values())[3:])]
    whole = model.decode({"u": frames, "short": frames[:50]}, labels=LETTERS, adapt_to=notes)
    decoder = model.decoder(LETTERS, adapt_to=notes)
    for _ in range(2):
        texts = [decoder.feed(chunk) for chunk in frames.split(size)]
        assert texts[-1] == whole.best["u"] and len(texts[len(texts) // 3]) < len(texts[-1])
        assert decoder.finish() == whole.words["u"]
    assert decoder.finish() == []


def test_a_long_recording_keeps_its_scores_and_a_short_trellis(model, monkeypatch):
    text = " ".join(["the a1 of a2"] * 12)
    scores = {"long": spoken(text, confusions={4: "b"}, doubt=-1), "short": spoken("the a1")}
    options = {"labels": LETTERS, "protocol": "static"}
    plain = model.decode(scores, **options)
    monkeypatch.setattr(beam_search, "_HORIZON", 16)
    sizes, append = [], beam_search.Trellis.append
    monkeypatch.setattr(
        beam_search.Trellis, "append", lambda *a: (append(*a), sizes.append(len(a[0])))
    )
    settled = model.decode(scores, **options)
    assert max(sizes) == 32 < 16 * len(sizes) / 5
    assert settled.best == plain.best == {"long": text, "short": "the a1"}
    assert settled.lists.scores["score"][0] == pytest.approx(
        plain.lists.scores["score"][0], abs=1e-2
    )
    assert [word[:3] for word in settled.words["long"]] == [
        word[:3] for word in plain.words["long"]
    ]


def test_on_noise_the_trellis_keeps_one_beam_of_paths(model, monkeypatch):
    noise = torch.randn(40, len(LETTERS), generator=torch.Generator().manual_seed(0))
    rows, append = [], beam_search.Trellis.append
    monkeypatch.setattr(
        beam_search.Trellis, "append", lambda *a: (append(*a), rows.append(len(a[1])))
    )
    model.decode({"noise": noise.log_softmax(1)}, labels=LETTERS, protocol="static", beam=32)
    assert max(rows) == 32
