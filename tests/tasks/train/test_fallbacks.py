"""Tuning never leaves a model far worse than the static one."""

import pytest

import lmadapt_torch
from tests.support.texts import topical_documents

TEXTS, TEST = topical_documents(40, seed=1), topical_documents(6, seed=3)


@pytest.mark.parametrize(
    ("corpus", "dev", "told"),
    [
        ([" ".join(TEXTS).replace("\n", " ")], None, "no unseen text"),
        (TEXTS[:20] * 6, None, "no unseen text"),
        (TEXTS, TEXTS[:9], "documents held out"),
        (TEXTS, TEXTS[:9] + topical_documents(9, seed=2), "the rest of it"),
        ("\n".join(TEXTS).split("\n"), None, "nearly every document is one sentence"),
    ],
)
def test_without_unseen_text(corpus, dev, told, caplog, tmp_path):
    lmadapt_torch.train(corpus, dev=dev, set={"topics.n_topics": 3}, output=tmp_path / "model")
    assert told in caplog.text
    result = (model := lmadapt_torch.load(tmp_path / "model")).eval(TEST)
    assert result.perplexity < result.static_perplexity / 0.89
    assert float(model.next_log_probs(["the a1"], adapt_to=TEST).exp().sum()) == pytest.approx(
        1, abs=1e-4
    )


def test_when_adaptation_does_not_help(caplog):
    """No word comes twice in a document, so a cache can only take mass from the right one."""
    texts = [" ".join(f"w{word}" for word in range(start, start + 30)) for start in range(40)]
    model = lmadapt_torch.train(
        texts[::2], dev=texts[1::2], set={"adapters": ["cache"], "mixer.kind": "em"}
    )
    result = model.eval(texts[1::2])
    assert "does not help" in caplog.text
    assert result.perplexity <= result.static_perplexity / 0.989
