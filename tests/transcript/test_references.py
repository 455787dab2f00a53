"""`wer` on the transcripts that users of sclite, jiwer and NeMo bring."""

import json
import math
import random
import re
import shutil
import subprocess
from itertools import product

import pytest
import torch

import lmadapt_torch
from lmadapt_torch import LmadaptError


@pytest.fixture
def rate(tmp_path):
    def of(references, output, suffixes=("ref", "hyp"), **options):
        paths = [tmp_path / f"{side}.{suffix}" for side, suffix in enumerate(suffixes)]
        for path, text in zip(paths, (references, output), strict=True):
            path.write_text(text)
        found = lmadapt_torch.wer(*paths, device="cpu", **options)
        return found.errors, found.length

    return of


def test_plain_lines(rate, caplog):
    assert rate("owls hunt mice\nowls sleep\n", "owls hunt rice\n\n") == (3, 5)
    assert rate("owls hunt\nmice hide\n", "cows hunt\nmice hide\n") == (1, 4)
    assert rate("7 owls\n8 mice\n", "7 owls\n8 rice\n", transcript_format="lines") == (1, 4)
    assert not caplog.text
    assert rate("owls hunt\nmice hide\n", "mice hid\nowls hunt\n") == (1, 2)
    assert "--transcript-format lines" in caplog.text
    with pytest.raises(LmadaptError, match=r"has 2 utterance.* has 1"):
        rate("owls hunt\nowls sleep\n", "bats hunt\n")
    assert lmadapt_torch.wer(["a b c", "d"], ["a b x", "d"]).wer == 25


@pytest.mark.parametrize(
    ("reference", "output", "expected"),
    [
        ("<s> owls hunt </s>", "owls hunt", (0, 2)),
        ("owls { cannot / can not } hunt", "owls can not hunt", (0, 4)),
        ("owls { um / @ } hunt", "owls hunt", (0, 2)),
        ("{ a { b / c d } / e } f", "a c d g", (1, 4)),
        ("owls (uh) hunt", "owls hunt", (0, 3)),
        ("owls (uh) hunt", "owls oh hunt", (1, 3)),
    ],
)
def test_markup(rate, reference, output, expected):
    assert rate(f"{reference} (s_1)\n", f"{output} (s_1)\n", ("trn", "trn")) == expected


def marked_text(draw):
    """Its parts, and for each the ways to say it with the optional words that each leaves out."""

    def words(least):
        return draw.choices("abcd", k=draw.randint(least, 2))

    for _ in range(draw.randint(1, 5)):
        kind, first, second = draw.random(), words(1), words(0)
        if kind < 0.3:
            yield f"{{ {' '.join(first)} / {' '.join(second) or '@'} }}", [first, second]
        elif kind < 0.45:
            yield f"({first[0]})", [first[:1], []]
        else:
            yield " ".join(first), [first]


@pytest.fixture
def marked(tmp_path):
    draw = random.Random(0)
    pairs = [
        (list(marked_text(draw)), " ".join(draw.choices("abcd", k=draw.randint(0, 7))))
        for _ in range(150)
    ]
    for name, texts in {
        "r": [" ".join(part for part, _ in parts) for parts, _ in pairs],
        "h": [h for _, h in pairs],
    }.items():
        (tmp_path / f"{name}.trn").write_text(
            "".join(f"{text} (s_{n:03})\n" for n, text in enumerate(texts))
        )
    return pairs, tmp_path / "r.trn", tmp_path / "h.trn"


def test_markup_has_the_errors_of_the_best_way_to_say_it(marked, other_device):
    pairs, references, output = marked

    def errors(ways, heard):
        said = [word for way in ways for word in way]
        row = list(range(len(heard) + 1))
        for word in said:
            above, row = row, [row[0] + 1]
            for n, other in enumerate(heard):
                row.append(min(row[-1] + 1, above[n + 1] + 1, above[n] + (word != other)))
        return row[-1]

    fewest = [
        min(errors(ways, heard.split()) for ways in product(*(w for _, w in parts)))
        for parts, heard in pairs
    ]
    assert (
        lmadapt_torch.wer(references, output, device=other_device).counts.sum(0).cpu().tolist()
        == fewest
    )


@pytest.mark.skipif(not shutil.which("sctk"), reason="needs sctk")
def test_markup_is_scored_as_sclite_scores_it(marked):
    """sclite weighs its kinds of error, so on random text it now and then makes one more."""
    _, references, output = marked
    command = [
        "sctk",
        "sclite",
        "-r",
        references,
        "trn",
        "-h",
        output,
        "trn",
        "-i",
        "rm",
        "-D",
        "-o",
        "pra",
        "stdout",
    ]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    theirs = torch.tensor(
        [list(map(int, row.split())) for row in re.findall(r"#I\) (.*)", printed)]
    )
    ours = lmadapt_torch.wer(references, output, device="cpu")
    more = theirs[:, 1:].sum(1) - ours.counts.sum(0)
    assert more.min() == 0 and (more == 0).float().mean() > 0.95
    assert (theirs[:, :3].sum(1) == ours.lengths).float().mean() > 0.85


def test_stm_against_ctm_goes_by_time(rate):
    stm = (
        "r A x 0 2 owls hunt\nr A x 2 3 IGNORE_TIME_SEGMENT_IN_SCORING\nr A x 3 5 mice hide\nr B "
        "y 0 5 yes\n"
    )
    words = [
        ("A", 0.1, "owls"),
        ("A", 2.2, "cough"),
        ("A", 3.1, "hunt"),
        ("A", 3.5, "mice"),
        ("A", 9, "hide"),
        ("B", 1, "yes"),
    ]
    ctm = "".join(f"r {channel} {start} 0.3 {word}\n" for channel, start, word in words)
    assert rate(stm, ctm, ("stm", "ctm")) == (2, 5)
    with pytest.raises(LmadaptError, match="lack the recording 'q A'"):
        rate(stm, ctm + "q A 0 1 more\n", ("stm", "ctm"))


def test_one_recording_is_paired_whole(rate):
    cues = "1\n00:00:01,000 --> 00:00:02,000\nowls\n\n2\n00:00:03,000 --> 00:00:04,000\nhunt rice\n"
    assert rate("owls hunt\nmice\n", cues, ("txt", "srt")) == (1, 3)
    assert rate(cues, json.dumps({"segments": [{"text": " owls hunt rice"}]}), ("srt", "json")) == (
        0,
        3,
    )


def test_normalising(rate, caplog):
    sides = "u1 don't go it's 3.5 well known\n", "u1 Don’t go, [cough] it's 3.5: well-known.\n"
    assert rate(*sides, normalise=True) == (0, 6) and not caplog.text
    assert rate(*sides)[0] > 0 and "With --normalise, the rate is 0.00%" in caplog.text


def test_a_manifest_holds_both_sides(rate, tmp_path):
    records = [
        {"audio_filepath": f"x/{n}.wav", "text": f"owl {n}", "pred_text": f"cow {n}"} for n in "ab"
    ]
    lines = [json.dumps(record) + "\n" for record in records]
    assert rate("".join(lines), "".join(lines[::-1]), ("json", "json")) == (2, 4)
    assert lmadapt_torch.wer(tmp_path / "0.json", {"b": "owl b", "a": "owl"}).errors == 1


def test_lists_of_vosk_and_with_quoted_scores(tmp_path):
    result = {"alternatives": [{"confidence": 9.5, "text": "a"}, {"confidence": 11, "text": "b"}]}
    (path := tmp_path / "lists.json").write_text(
        "\n".join(json.dumps(each, indent=1) for each in [{"partial": ""}, result, result])
    )
    lists = lmadapt_torch.read_nbest(path)
    assert lists.ids.to_pylist() == ["0", "1"] and lists.scores["score"].tolist() == [11, 9.5] * 2
    path.write_text(
        '{"id": "u", "hyps": [{"text": "a", "score": "-2"}, {"text": "b", "score": "-1e0"}]}'
    )
    assert lmadapt_torch.read_nbest(path).scores["score"].tolist() == [-1, -2]


def test_every_score_of_a_lattice_counts(tmp_path):
    (path := tmp_path / "u.slf").write_text(
        "base=2 lmscale=2 ngscale=4 wdpenalty=-3\nN=3 L=2\nI=0 a=-1\nI=1 W=owl a=-10\nI=2\n"
        "J=0 S=0 E=1 l=-1 n=-2\nJ=1 S=1 E=2\n"
    )
    scores = lmadapt_torch.read_nbest(path).scores
    assert [scores[key][0] / math.log(2) for key in ("score", "am")] == pytest.approx([-12, -11])
