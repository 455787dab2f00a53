"""`LDA` with the data and the tools of other libraries, and on disk."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.torch import save_file
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.testing import assert_close

from lmadapt_torch import LmadaptError
from lmadapt_torch.topics import LDA, lda_file
from tests.support.texts import topical_documents
from tests.topics.test_lda import planted

pandas = pytest.importorskip("pandas")
sparse = pytest.importorskip("scipy.sparse")
COUNTS = planted()[0]
WORDS = [f"w{n}" for n in range(40)]
STORED = Path(__file__).parents[1] / "storage/lda"
either_step = pytest.mark.parametrize("step", ["dense", "sparse"])


def with_repeats(counts):
    """Each token is an entry of its own, and a row's columns are out of order."""
    rows = [np.arange(40).repeat(row.astype(int))[::-1] for row in counts]
    offsets = np.cumsum([0, *map(len, rows)])
    return sparse.csr_matrix(
        (np.ones(offsets[-1], int), np.concatenate(rows), offsets), counts.shape
    )


FORMS = {
    "numpy": lambda counts: counts.astype(np.uint16),
    "columns first": np.asfortranarray,
    "lists": np.ndarray.tolist,
    "csr": sparse.csr_matrix,
    "csc array": sparse.csc_array,
    "repeats": with_repeats,
    "pandas": lambda counts: pandas.DataFrame(counts.astype(int), columns=WORDS),
    "nullable": lambda counts: pandas.DataFrame(counts).astype("Int64"),
    "sparse pandas": lambda counts: pandas.DataFrame(counts).astype(pandas.SparseDtype(int, 0)),
}


@either_step
@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_counts_gives_the_topics_of_a_tensor(form, step):
    counts, options = FORMS[form](COUNTS.numpy()), {"step": step, "warm_passes": 6, "device": "cpu"}
    expected, lda = LDA(4, seed=3, **options), LDA(np.int64(4), seed=np.int64(3), **options)
    weights = lda.fit_transform(counts)
    assert isinstance(weights, np.ndarray)
    assert_close(torch.from_numpy(weights), expected.fit_transform(COUNTS))
    assert np.array_equal(lda.components_, expected.topic_word.numpy())
    few = lda.transform(counts, sparse=True)
    assert_close(torch.tensor(few.toarray()), expected.transform(COUNTS, sparse=True).to_dense())
    assert lda.perplexity(counts) == expected.perplexity(COUNTS)


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        (["the cat", "a dog"], "CountVectorizer"),
        ([[(0, 1)], [(1, 2), (2, 1)]], "corpus2csc"),
        (pandas.DataFrame({"id": ["a", "b"], "cat": [1, 2]}), "only numbers"),
        (pandas.DataFrame({"cat": [1, None]}), "finite"),
        (sparse.csr_matrix((0, 3)), "some of each"),
    ],
)
def test_what_is_no_matrix_of_counts_is_refused_with_the_remedy(counts, message):
    with pytest.raises(LmadaptError, match=message):
        LDA(2).fit(counts)


def test_a_table_with_its_columns_in_another_order_is_refused():
    table = FORMS["pandas"](COUNTS.numpy())
    with pytest.raises(LmadaptError, match="another order"):
        LDA(4).fit(table).transform(table[WORDS[::-1]])


@either_step
def test_words_that_training_never_saw_are_ignored(step):
    def widened(counts, value):
        return torch.cat([counts, torch.full((len(counts), 9), value)], 1)

    lda = LDA(4, step=step).fit(widened(COUNTS, 0))
    assert_close(lda.transform(widened(torch.zeros(1, 40), 3)), torch.full((1, 4), 0.25))
    assert_close(lda.transform(widened(COUNTS, 3)), lda.transform(widened(COUNTS, 0)))
    assert lda.perplexity(widened(COUNTS, 3)) == lda.perplexity(widened(COUNTS, 0))
    lda.partial_fit(widened(COUNTS[COUNTS[:, :10].sum(1) > 30], 3))
    assert lda.transform(widened(torch.zeros(1, 40), 3)).max() > 0.5


@either_step
def test_weights_have_no_perplexity(step):
    weights = torch.nn.functional.normalize(COUNTS)
    with pytest.raises(LmadaptError, match=r"whole counts.*tf-idf"):
        LDA(4, step=step).fit(weights).perplexity(weights)


def test_it_is_a_step_of_a_pipeline_that_can_be_searched():
    pytest.importorskip("sklearn")
    from sklearn.feature_extraction.text import CountVectorizer
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import GridSearchCV
    from sklearn.pipeline import make_pipeline

    texts, labels = topical_documents(90, seed=1), np.arange(90) % 3
    classifier = make_pipeline(CountVectorizer(), LDA(6), LogisticRegression())
    assert classifier.fit(texts[:60], labels[:60]).score(texts[60:], labels[60:]) > 0.95
    search = GridSearchCV(make_pipeline(CountVectorizer(), LDA(9)), {"lda__n_topics": [1, 4]}, cv=2)
    best = pickle.loads(pickle.dumps(search.fit(texts).best_estimator_))
    assert best.transform(texts).shape == (90, 4) and repr(best[-1]) == "LDA(n_topics=4)"
    with pytest.raises(LmadaptError, match="auto, dense or sparse"):
        best.set_params(lda__step="thin")


@either_step
def test_it_learns_on_its_device_and_answers_beside_the_counts(other_device, step):
    lda = LDA(4, step=step, device=other_device)
    assert lda.fit_transform(COUNTS).is_cpu and lda.topic_word.device.type == other_device.type
    assert lda.transform(COUNTS.numpy(), sparse=True).shape == (200, 4)


@either_step
def test_a_saved_one_opens_the_same_and_can_go_on(tmp_path, step):
    table = FORMS["pandas"](COUNTS.numpy())
    lda = LDA(5, seed=np.int64(2), step=step, topics_per_text=3, device="cpu").fit(table)
    lda.save(tmp_path / "new/topics")
    loaded = LDA.load(tmp_path / "new/topics", device="cpu")
    assert loaded.get_params() == lda.get_params()
    assert np.array_equal(loaded.transform(table), lda.transform(table))
    assert np.array_equal(*(each.partial_fit(table[:9]).components_ for each in (lda, loaded)))


@either_step
def test_the_first_format_still_opens(step):
    """These files are never written again."""
    lda = LDA.load(STORED / f"{step}.safetensors", device="cpu")
    assert torch.cdist(planted()[1], lda.topic_word, p=1).amin(1).max() < 0.2
    assert lda.transform(COUNTS).shape == (200, 4)


def test_a_file_that_is_damaged_foreign_or_newer_is_named(tmp_path, monkeypatch):
    whole = (STORED / "dense.safetensors").read_bytes()
    (tmp_path / "cut").write_bytes(whole[:-9])
    (tmp_path / "altered").write_bytes(whole[:-99] + b"1" + whole[-98:])
    save_file({"weights": torch.ones(1)}, tmp_path / "foreign")
    faults = {"cut": "damaged", "altered": "checksum", "foreign": "no file", "absent": "be read"}
    for name, message in faults.items():
        with pytest.raises(LmadaptError, match=f"{name}.*{message}"):
            LDA.load(tmp_path / name)
    monkeypatch.setattr(lda_file, "VERSION", 0)
    with pytest.raises(LmadaptError, match=r"format 1\. Upgrade"):
        LDA.load(STORED / "dense.safetensors")


@either_step
def test_the_log_has_the_loss_and_the_coherence_and_changes_nothing(tmp_path, step):
    lda = LDA(4, step=step, log_dir=tmp_path).fit(COUNTS)
    assert torch.equal(lda.topic_word, LDA(4, step=step).fit(COUNTS).topic_word)
    events = EventAccumulator(str(tmp_path)).Reload()
    coherence = events.Scalars("6 topics/LDA: mean coherence")
    assert coherence[-1].value == pytest.approx(float(lda.coherence(COUNTS).mean()), abs=1e-3)
    first, *_, last = events.Scalars("2 training loss/LDA: nats a token")
    assert 0 < last.value < first.value
