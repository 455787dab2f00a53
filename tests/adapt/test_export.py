"""The notes' strength, exports of large models, word lists, and compiled ARPA files."""

import pytest

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.ngram import sums_to_one
from tests.support.texts import topical_documents

TEST = topical_documents(3, seed=3)


@pytest.fixture(params=["model", "arpa"])
def source(request, model, tmp_path):
    model.export(tmp_path / "static.arpa")
    return (
        model
        if request.param == "model"
        else lmadapt_torch.load(tmp_path / "static.arpa", device="cpu")
    )


def exported(source, path, **options):
    source.export(path, **options)
    found = lmadapt_torch.load(path, device="cpu")
    assert sums_to_one(found.core.background)
    return found


def test_a_few_names_gain_and_take_little(source, tmp_path):
    static = source.eval(TEST, protocol="static").perplexity
    adapted = exported(source, tmp_path / "a.arpa", adapt_to=["zed\nyan ray"])
    assert adapted.eval(TEST).perplexity < 1.01 * static
    assert "zed" in adapted.vocabulary and adapted.score(["yan ray", "ray yan"]).argmax() == 0

    def share(notes, strength=1):
        found = exported(source, tmp_path / "b.arpa", adapt_to=[notes], notes_strength=strength)
        return float(found.next_log_probs(["qq"])[0, found.vocabulary.index("zed")].exp())

    assert share("zed", 0.5) < share("zed") < share("zed", 10) < 0.05


@pytest.mark.parametrize("strength", [0.3, 4])
def test_any_strength_sums_to_one(source, strength):
    options = {"adapt_to": TEST[:1], "notes_strength": strength}
    assert float(source.next_log_probs(["the"], **options).exp().sum()) == pytest.approx(
        1, abs=1e-4
    )
    gain = source.score(TEST[:1], **options).sum() - source.score(TEST[:1], adapt_to=TEST[:1]).sum()
    assert (gain > 0) == (strength > 1)
    with pytest.raises(LmadaptError, match="must be above 0"):
        source.score(TEST, adapt_to=TEST, notes_strength=-strength)


def test_rare_contexts_of_a_large_model_keep_their_counts(model, tmp_path, monkeypatch):
    exact = exported(model, tmp_path / "a.arpa", adapt_to=TEST[:1])
    monkeypatch.setattr("lmadapt_torch.adapt.as_backoff._EXACT_NGRAMS", 10)
    quick = exported(model, tmp_path / "b.arpa", adapt_to=TEST[:1])
    assert quick.score(TEST[:1]).tolist() == pytest.approx(exact.score(TEST[:1]).tolist(), rel=0.01)
    on_topic = topical_documents(30, seed=8)[::3]
    static = model.eval(on_topic, protocol="static").perplexity
    assert exact.eval(on_topic).perplexity != quick.eval(on_topic).perplexity < static


def test_cutting_down_to_a_word_list(source, tmp_path, caplog):
    (words := tmp_path / "words.txt").write_text("<eps> 0\nthe 1\na1 2\nabsent 3\n#0 4\n")
    small = exported(source, tmp_path / "a.arpa", vocabulary=words)
    assert set(small.vocabulary[3:]) == {"the", "a1"} and "lacks 1 of the 3 words" in caplog.text
    kept, whole = (
        each.score_words(["the", "a1"], protocol="static").log_probs[::2]
        for each in (small, source)
    )
    assert kept.tolist() == pytest.approx(whole.tolist(), abs=0.2)
    options = {"vocabulary": words, "adapt_to": ["zed b1 the"]}
    assert len(exported(source, tmp_path / "b.arpa", **options).vocabulary) == 5
    larger = exported(source, tmp_path / "c.arpa", new_words=tmp_path / "new.txt", **options)
    assert (tmp_path / "new.txt").read_text() == "b1\nzed\n" and len(larger.vocabulary) == 7
