import random
import re
import shutil
import subprocess
from itertools import product

import pytest

from lmadapt_torch import LmadaptError, wer


def drawn_texts(seed):
    """References, and outputs with a few slips of each kind."""
    draw, words = random.Random(seed), [f"w{n}" for n in range(30)]
    references = {f"s_{n}": draw.choices(words, k=draw.randint(1, 20)) for n in range(200)}

    def heard(word):
        return draw.choices(
            [word, "", draw.choice(words), f"{word} {draw.choice(words)}"], [20, 1, 2, 1]
        )[0]

    return (
        {key: " ".join(map(say, text)) for key, text in references.items()} for say in (str, heard)
    )


def test_errors_agree_with_jiwer():
    jiwer = pytest.importorskip("jiwer")
    references, output = drawn_texts(0)
    texts = [list(side.values()) for side in (references, output)]
    assert wer(references, output).wer == pytest.approx(100 * jiwer.wer(*texts))
    unspaced = [[text.replace(" ", "") for text in side] for side in texts]
    assert wer(references, output, unit="chars").wer == pytest.approx(100 * jiwer.cer(*unspaced))


@pytest.mark.skipif(not shutil.which("sctk"), reason="needs sctk")
def test_each_kind_of_error_agrees_with_sclite(tmp_path):
    paths = tmp_path / "ref.trn", tmp_path / "hyp.trn"
    for path, texts in zip(paths, drawn_texts(1), strict=True):
        path.write_text("".join(f"{text} ({key})\n" for key, text in texts.items()))
    command = [
        "sctk",
        "sclite",
        "-r",
        paths[0],
        "trn",
        "-h",
        paths[1],
        "trn",
        "-i",
        "spu_id",
        "-o",
        "rsum",
        "stdout",
    ]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    _, length, _, *kinds = map(int, re.findall(r"\d+", re.search(r"\| +Sum .*", report)[0]))
    result = wer(*paths)
    assert [result.length, *result.counts.sum(1).tolist()] == [length, *kinds[:3]]


def test_the_paired_test_matches_enumeration():
    errors = [(2, 0), (1, 0), (1, 0), (0, 1), (3, 0), (1, 1), (2, 1), (0, 0)]
    references = {str(n): "a a a a" for n in range(8)}
    first, second = (
        wer(references, {str(n): "a " * (4 - pair[side]) for n, pair in enumerate(errors)})
        for side in (0, 1)
    )
    sums = [
        abs(sum(s * (b - a) for s, (a, b) in zip(signs, errors, strict=True)))
        for signs in product([1, -1], repeat=8)
    ]
    result = second.against(first)
    assert result.difference == pytest.approx(-100 * 7 / 32)
    assert result.p_value == pytest.approx(sum(total >= 7 for total in sums) / 256, abs=0.015)
    draw = random.Random(0)
    drawn = sorted(100 * sum(b - a for a, b in draw.choices(errors, k=8)) / 32 for _ in range(8000))
    assert result.interval == pytest.approx((drawn[200], drawn[7800]), abs=3.2)
    same = first.against(first)
    assert (same.difference, same.interval, same.p_value) == (0, (0, 0), 1)


def test_missing_utterances_and_letter_case_get_notices(caplog):
    result = wer({"u": "A B", "v": "C D"}, {"u": "a x y"}).as_dict()
    assert [result[key] for key in ("substitutions", "deletions", "insertions", "wer")] == [
        1,
        2,
        1,
        100,
    ]
    assert "lacks 1 utterance" in caplog.text and "case is ignored" in caplog.text


def test_what_has_no_error_rate_is_refused():
    with pytest.raises(LmadaptError, match="lacks the id 'v'"):
        wer({"u": "a"}, {"v": "a"})
    with pytest.raises(LmadaptError, match="no words"):
        wer({"u": ""}, {"u": "a"})
    with pytest.raises(LmadaptError, match="same references"):
        wer({"u": "a"}, {"u": "a"}).against(wer({"u": "a b"}, {"u": "a"}))


@pytest.mark.parametrize(("every", "is_told"), [(1, True), (101, False)])
def test_a_long_output_is_told_of_punctuation_only_if_that_matters(caplog, every, is_told):
    outputs = ["a, b x" if n % every == 0 else "a b x" for n in range(3000)]
    assert wer(["a b c"] * 3000, outputs).errors == 3000 + outputs.count("a, b x")
    assert ("With --normalise, the rate is 33.33%" in caplog.text) == is_told
