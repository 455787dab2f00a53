import bz2
import gzip
import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lmadapt_torch
from lmadapt_torch import LmadaptError
from tests.support.twins import DictArpa

CLEAN = (
    "\\data\\\nngram 1=6\nngram 2=3\nngram 3=2\n\n"
    "\\1-grams:\n-2\t<unk>\n-99\t<s>\t-0.5\n-0.7\t</s>\n-0.6\tsé\t-0.3\n-0.9\tb\u00a0c\t-0.2\n-1\t\\2-grams:\n\n"
    "\\2-grams:\n-0.4\t<s> sé\t-0.1\n-0.3\tsé b\u00a0c\n-0.2\tb\u00a0c </s>\n\n"
    "\\3-grams:\n-0.1\t<s> sé b\u00a0c\n-0.25\tsé sé </s>\n\n"
    "\\end\\\n"
)
SENTENCES = ["sé b\u00a0c", "sé sé", "b\u00a0c what sé \\2-grams:"]


@pytest.fixture
def load(tmp_path):
    def read(data, name="lm.arpa"):
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return lmadapt_torch.load(tmp_path / name, device="cpu")

    return read


def log10_scores(model, sentences=SENTENCES):
    return pytest.approx((model.score(sentences) / math.log(10)).tolist(), abs=1e-3, rel=1e-6)


EXPECTED = [DictArpa(CLEAN.encode()).score(sentence.encode()) for sentence in SENTENCES]


@pytest.mark.parametrize(
    ("data", "name", "warning"),
    [
        (CLEAN, "lm.arpa", ""),
        ("Made by hand. The \\data\\ marker follows.\n\\1-grams: too\n" + CLEAN, "lm", ""),
        (CLEAN.replace("\t", "  ").replace("\n", " \n\n "), "lm", ""),
        (CLEAN.replace("\n", "\r\n").replace("ngram 2=3", "ngram  2=\t 3"), "lm", ""),
        (CLEAN.replace("-99", "-inf").replace("-0.7", "-7e-1"), "lm", ""),
        (CLEAN.replace("<unk>", "<UNK>"), "lm", ""),
        (CLEAN.encode("utf-8-sig"), "lm", ""),
        (gzip.compress(CLEAN.encode(), mtime=0), "lm.gz", ""),
        (bz2.compress(CLEAN.encode()), "lm.bz2", ""),
        (CLEAN.encode("latin-1"), "lm", "read as Latin-1"),
        (
            CLEAN.replace("2=3", "2=1000000000000"),
            "lm",
            "promises 1000000000000 2-grams, but there are 3",
        ),
        (CLEAN.removesuffix("\\end\\\n"), "lm", "has no \\end\\"),
        (
            CLEAN.replace("-0.3\tsé b", "-5\tsé b\u00a0c\n-0.3\tsé b").replace("2=3", "2=4"),
            "lm",
            "more than once",
        ),
    ],
)
def test_every_way_of_writing_scores_the_same(load, caplog, data, name, warning):
    assert log10_scores(load(data, name)) == EXPECTED
    assert warning in caplog.text and bool(warning) == bool(caplog.text)


def test_small_batches_read_the_same(load, monkeypatch):
    monkeypatch.setattr("lmadapt_torch.ngram.arpa.reader._BATCH_BYTES", 7)
    assert log10_scores(load(CLEAN)) == EXPECTED


def test_without_unk_an_unknown_word_costs_what_it_does_in_kenlm(load):
    model = load(CLEAN.replace("-2\t<unk>\n", "").replace("1=6", "1=5"))
    assert log10_scores(model, ["what"]) == [-0.5 - 100 - 0.7]


def test_an_export_keeps_the_bytes_of_words(load, exported, caplog):
    model = load(CLEAN.encode("latin-1"))
    assert "sé".encode("latin-1") in exported(model).words
    assert {"sé".encode(), "中".encode()} <= set(exported(model, adapt_to=["中 sé"]).words)
    assert "the file is UTF-8" in caplog.text


def test_a_model_that_does_not_sum_to_one_is_labelled(load):
    result = load(CLEAN).eval(SENTENCES)
    assert not result.true_perplexity
    assert "does not sum to 1" in str(result)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("iARPA\n" + CLEAN, "IRSTLM's iARPA form"),
        ("just some text", "not an ARPA file"),
        (
            CLEAN[: CLEAN.index("-0.2\tb")],
            "line 16: the header promises 3 2-grams, but the file ends after 2",
        ),
        (
            CLEAN[: CLEAN.index("\\3-")],
            "line 18: the header promises 2 3-grams, but the file ends after 0",
        ),
        (CLEAN.replace("-0.4\t", "-0,4\t"), "line 15: '-0,4' is not a log probability"),
        (CLEAN.replace("\t-0.1\n", "\tnan\n"), "line 15: 'nan' is not a log probability"),
        (CLEAN.replace("sé sé </s>", "sé </s>"), r"line 21: expected a log probability, 3 word"),
        (
            CLEAN.replace("sé sé </s>", "sé zz </s>"),
            "line 21: the word 'zz' is not among the 1-grams",
        ),
        (CLEAN.replace("\\3-grams", "\\4-grams"), r"line 19: expected \\3-grams"),
        (CLEAN.replace("ngram 2=3", "ngram two"), "line 3: expected 'ngram N=COUNT'"),
    ],
)
def test_bad_files_are_refused_with_the_line(load, data, message):
    with pytest.raises(LmadaptError, match=f"lm.arpa.*{message}"):
        load(data)


def test_a_cut_anywhere_before_the_last_entry_ends_is_refused(load):
    data = CLEAN.encode()
    for length in range(data.rindex(b"</s>") + len(b"</s>")):
        with pytest.raises(LmadaptError):
            load(data[:length])


@given(st.integers(0, 10_000), st.integers(1, 5))
def test_files_with_gaps_score_as_dicts_do(tmp_path_factory, seed, order):
    draw, words = random.Random(seed), ["<unk>", "<s>", "</s>", "a", "b"]
    sections = [[(word,) for word in words]]
    sections += [
        {tuple(draw.choices(words, [1, 1, 1, 5, 5], k=n)) for _ in range(8)}
        for n in range(2, order + 1)
    ]
    lines = ["\\data\\", *(f"ngram {n}={len(ngrams)}" for n, ngrams in enumerate(sections, 1))]
    for n, ngrams in enumerate(sections, 1):
        lines.append(f"\\{n}-grams:")
        for ngram in sorted(ngrams):
            lines.append(
                f"{-draw.random()} {' '.join(ngram)} {draw.choice(['', draw.uniform(-1, 1)])}"
            )
    path = tmp_path_factory.mktemp("gaps") / "lm.arpa"
    path.write_text("\n".join([*lines, "\\end\\"]))
    model, twin = lmadapt_torch.load(path), DictArpa(path.read_bytes())
    sentences = [" ".join(draw.choices("aaabbbc", k=draw.randint(1, 8))) for _ in range(20)]
    assert log10_scores(model, sentences) == [twin.score(line.encode()) for line in sentences]
    model.export(path)
    assert DictArpa(path.read_bytes()).worst_sum() < 1e-4
