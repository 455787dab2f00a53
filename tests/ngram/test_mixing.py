import re
import shutil
import subprocess

import pytest

import lmadapt_torch
from lmadapt_torch import LmadaptError
from lmadapt_torch.ngram import word_marginals
from tests.support.texts import topical_documents

TEXTS = topical_documents(12, seed=1)


@pytest.fixture
def models(static):
    """Of three orders and vocabularies."""
    return [static(TEXTS[topic::3], order=order) for topic, order in enumerate((3, 2, 4))]


@pytest.mark.parametrize("method", ["linear", "bayes", "count-merging"])
def test_listed_ngrams_get_the_exact_mixture(models, exported, method):
    twins, weights = [exported(model) for model in models], [0.5, 0.3, 0.2]
    marginals = [word_marginals(model.core.background).tolist() for model in models]
    contexts = [{ngram[:-1] for ngram in twin.entries} for twin in twins]

    def prob(m, word, history):
        return 10 ** twins[m].log10(word, history) if (word,) in twins[m].entries else 0

    def claim(m, history):
        if method == "linear" or not history:
            return 1
        first = history[0].decode().replace("<s>", "</s>")
        if first not in models[m].vocabulary or (
            method == "count-merging" and history not in contexts[m]
        ):
            return 0
        chain = marginals[m][models[m].vocabulary.index(first)]
        for end in range(1, len(history)):
            chain *= prob(m, history[end], history[:end])
        return chain

    mixed = exported(lmadapt_torch.mix(models, weights=[5, 3, 2], method=method).model)
    assert mixed.entries.keys() == {ngram for twin in twins for ngram in twin.entries}
    for (*history, word), (found, _) in mixed.entries.items():
        shares = [weight * claim(m, tuple(history)) for m, weight in enumerate(weights)]
        expected = sum(share * prob(m, word, history) for m, share in enumerate(shares)) / sum(
            shares
        )
        assert 10**found == pytest.approx(expected, rel=1e-3, abs=1e-12)


@pytest.mark.parametrize("method", ["linear", "bayes", "count-merging"])
def test_fitted_weights_beat_others(models, method):
    dev = topical_documents(9, seed=2)[::3] + topical_documents(3, seed=3)[1:2]
    fitted = lmadapt_torch.mix(models, dev=dev, method=method)
    assert fitted.weights == sorted(fitted.weights, reverse=True)
    even = lmadapt_torch.mix(models, weights=[1, 1, 1], method=method)
    assert fitted.model.eval(dev).perplexity < even.model.eval(dev).perplexity


def test_a_weight_of_zero_leaves_the_other_model(models, exported):
    mixed = exported(lmadapt_torch.mix(models[:2], weights=[1, 0]).model)
    assert mixed.score(b"the a1 a2") == pytest.approx(
        exported(models[0]).score(b"the a1 a2"), abs=1e-3
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either weights"),
        ({"weights": [1, 1, 1], "dev": ["a"]}, "either weights"),
        ({"weights": [1, 1]}, "3 models, but 2 weights"),
        ({"weights": [1, -1, 1]}, "not negative"),
        ({"weights": [1, float("nan"), 1]}, "finite"),
    ],
)
def test_bad_requests_are_refused(models, options, message):
    with pytest.raises(LmadaptError, match=message):
        lmadapt_torch.mix(models, **options)


def test_different_tokenizers_are_refused(static):
    with pytest.raises(LmadaptError, match="different tokens"):
        lmadapt_torch.mix(
            [static(TEXTS, tokenizer=name) for name in ("chars", "words")], weights=[1, 1]
        )


@pytest.mark.skipif(not shutil.which("irstlm"), reason="needs IRSTLM")
def test_weights_agree_with_irstlm(static, tmp_path):
    texts = topical_documents(90, seed=1)
    (tmp_path / "words").write_text("\n".join(" ".join(texts).split()))
    paths = [tmp_path / f"{topic}.arpa" for topic in range(2)]
    for topic, path in enumerate(paths):
        static(texts[topic:60:3], vocabulary={"file": str(tmp_path / "words")}).export(path)
    dev = "\n".join(texts[60::3] + texts[61:72:3]).split("\n")
    (tmp_path / "dev").write_text("".join(f"<s> {line} </s>\n" for line in dev))
    (tmp_path / "list").write_text(
        "LMINTERPOLATION 2\n" + "".join(f"0.5 {path}\n" for path in paths)
    )
    command = ["irstlm", "interpolate-lm", "list", "fitted", "--learn=dev"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    theirs = list(map(float, re.findall(r"^([\d.]+) ", (tmp_path / "fitted").read_text(), re.M)))
    assert lmadapt_torch.mix(paths, dev=tmp_path / "dev").weights == pytest.approx(theirs, abs=0.01)
