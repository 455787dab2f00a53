"""Scores by line and by document, and of fragments."""

import math
from itertools import product

import pytest

import lmadapt_torch
from tests.support.texts import topical_documents

ARPA = """\\data\\
ngram 1=5
ngram 2=3

\\1-grams:
-1\t<unk>\t0
0\t<s>\t-0.30103
-0.69897\t</s>\t0
-0.39794\towl\t-0.20412
-0.52288\thunts\t0

\\2-grams:
-0.15490\t<s> owl
-0.25\towl hunts
-0.69897\thunts </s>

\\end\\
"""


@pytest.fixture
def bigram(tmp_path):
    (tmp_path / "lm.arpa").write_text(ARPA)
    return lmadapt_torch.load(tmp_path / "lm.arpa")


def test_the_placeholder_of_the_start_is_never_predicted(bigram):
    for rows in (bigram.next_log_probs(["", "owl"]), bigram.stream().next_log_probs(["", "owl"])):
        assert rows.exp().sum(1).tolist() == pytest.approx([1, 1], abs=1e-3)
        assert rows[:, bigram.vocabulary.index("<s>")].exp().tolist() == [0, 0]


@pytest.mark.parametrize(("bos", "eos"), list(product([True, False], repeat=2)))
def test_fragments(bigram, bos, eos):
    expected = (-0.15490 if bos else -0.39794) - 0.25 - 0.69897 * eos
    scores = bigram.score_words(["owl hunts\nowl hunts"], bos=bos, eos=eos)
    assert (scores.by_sentence() / math.log(10)).tolist() == pytest.approx([expected] * 2, abs=1e-5)
    assert [(row.words, len(row.log_probs)) for row in scores] == [(["owl", "hunts"], 2 + eos)] * 2


def test_an_adapted_fragments_first_word_sums_to_one(model, bigram):
    for each, notes in ((model, "the a1"), (bigram, "owl")):
        firsts = each.score_words([*each.vocabulary[3:], "<unk>", ""], adapt_to=[notes], bos=False)
        assert sum(math.exp(row.log_probs[0]) for row in firsts) == pytest.approx(1, abs=1e-4)


def test_a_score_for_each_line(model, tmp_path):
    (path := tmp_path / "a.txt").write_text("\nthe a1\na1 a2 </s> of\n\n\nb1 b1\n")
    rows = list(model.score_words(path, per_line=True, protocol="static"))
    sentences = model.score(["", "the a1\na1 a2\nof", "", "", "b1 b1"], protocol="static").tolist()
    assert [sum(row.log_probs) for row in rows] == pytest.approx(
        [*sentences[:2], sum(sentences[2:4]), *sentences[4:]]
    )
    assert [row.doc for row in rows] == list("000001")


def test_a_perplexity_for_each_document(model):
    texts = topical_documents(3, seed=3)
    for row, text in zip(model.score_words(texts).by_document(), texts, strict=True):
        alone = model.eval([text])
        assert row[1:] == pytest.approx(
            (alone.tokens, alone.oov, alone.perplexity, alone.perplexity_with_oov), rel=1e-4
        )
    assert model.eval(texts).documents == 3
