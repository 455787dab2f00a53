import random
import re

import pytest

import lmadapt_torch
from lmadapt_torch import LmadaptError
from tests.support.lists import write_records

ENTRIES = [
    ("A", "a"),
    ("A2", "a"),
    ("B", "b"),
    ("AB", "ab"),
    ("BA", "ba"),
    ("new", "ba"),
    ("CAB", "cab"),
    ("語", "ごご"),
    ("B", "bb"),
]


@pytest.fixture
def lexicon(tmp_path):
    (tmp_path / "lexicon.txt").write_text(
        "".join(f"{word}\t{' '.join(reading)}\t7\n" for word, reading in ENTRIES)
    )
    return tmp_path / "lexicon.txt"


def trained(order, device="cpu"):
    draw, words = random.Random(0), [word for word, _ in ENTRIES if word != "new"]
    lines = [" ".join(draw.choices(words, k=draw.randint(1, 6))) for _ in range(25)]
    return lmadapt_torch.train(["\n".join(lines)], config="static", order=order, device=device)


def parses(typed):
    """Every way to spell it, with the number of characters that pass through."""
    if not typed:
        return [(0, "")]
    found = [(passed + 1, typed[0] + rest) for passed, rest in parses(typed[1:])]
    for word, reading in ENTRIES:
        if typed.startswith(reading):
            found += [(passed, f" {word} {rest}") for passed, rest in parses(typed[len(reading) :])]
    return found


@pytest.mark.parametrize("order", [1, 2, 3, 5])
@pytest.mark.parametrize("count", [1, 4, 500])
def test_the_search_matches_enumeration(lexicon, order, count):
    draw, model = random.Random(order), trained(order)
    typed = ["".join(draw.choices("abcご", [5, 5, 1, 2], k=draw.randint(1, 7))) for _ in range(25)]
    lists = model.convert(typed, lexicon=lexicon, count=count, beam=500)
    for number, reading in enumerate(typed):
        ways = parses(reading)
        texts = [" ".join(text.split()) for passed, text in ways if passed == min(ways)[0]]
        scores = model.score(texts).tolist()
        own = slice(*lists.offsets[number : number + 2])
        found = dict(zip(lists.texts[own].to_pylist(), lists.scores["score"][own], strict=True))
        best = sorted(scores, reverse=True)[:count]
        assert found == pytest.approx({text: scores[texts.index(text)] for text in found}, abs=1e-3)
        assert {
            text for text, score in zip(texts, scores, strict=True) if score > best[-1] + 1e-3
        } <= found.keys()
        assert min(found.values()) == pytest.approx(best[-1], abs=1e-3)


def test_a_narrow_beam_still_reaches_the_end(lexicon, caplog):
    lists = trained(3).convert(["ab cc x ごごご", "cab"], lexicon=lexicon, beam=1)
    assert re.fullmatch("(AB|A2? B) ccx(ご 語| 語 ご)", lists.best[0].as_py())
    assert lists.best[1].as_py() == "CAB"
    assert "in 1 sentence(s)" in caplog.text


def test_a_corpus_gives_the_lexicon_and_the_references(tmp_path):
    corpus = write_records(
        tmp_path / "c.jsonl", [{"id": "d", "text": "A B\nCAB", "reading": "a b\ncab"}]
    )
    lists = trained(2).convert(corpus, lexicon=[corpus])
    assert lists.ids.to_pylist() == ["d-0", "d-1"]
    assert lists.best.to_pylist() == lists.refs.to_pylist() == ["A B", "CAB"]
    bare = write_records(tmp_path / "b.jsonl", [{"reading": "ba"}])
    lists = trained(2).convert(bare, lexicon=corpus)
    assert (lists.best.to_pylist(), lists.has_references) == (["B A"], False)


@pytest.mark.parametrize(
    ("record", "role", "message"),
    [
        ({"id": "d", "text": "A B", "reading": "a"}, "lexicon", "'d' has 2 words, but 1"),
        ({"id": "d", "text": "A\nB", "reading": "a b"}, "corpus", "different numbers of lines"),
        ({"text": "A"}, "corpus", 'line 1: .* "reading"'),
        ({"reading": " "}, "corpus", "nothing to convert"),
    ],
)
def test_a_fault_is_named(tmp_path, lexicon, record, role, message):
    given = {
        "corpus": ["a"],
        "lexicon": lexicon,
        role: write_records(tmp_path / "x.jsonl", [record]),
    }
    with pytest.raises(LmadaptError, match=f"x.jsonl.*{message}"):
        trained(2).convert(**given)


def test_conversion_agrees_with_the_cpu(other_device, lexicon):
    there, here = (
        trained(3, device).convert(["abxba", "b"], lexicon=lexicon)
        for device in (other_device, "cpu")
    )
    assert there.scores["score"] == pytest.approx(here.scores["score"], abs=1e-3)
