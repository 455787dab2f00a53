import pytest

import lmadapt_torch
from lmadapt_torch import LmadaptError, load_reranker, train_reranker
from lmadapt_torch.rerank.fitting import TRAINERS
from tests.support.lists import confused_lists, noisy_lists

METHODS = ["perceptron", "boosting", "msr"]
TRAIN, DEV, TEST = (confused_lists(count, seed) for seed, count in enumerate((150, 60, 60)))


@pytest.mark.parametrize("method", METHODS)
def test_each_method_mends_a_habit_of_the_first_pass(method, tmp_path):
    reranker = train_reranker(TRAIN, dev=DEV, method=method)
    result = reranker.apply(TEST)
    assert result.oracle_error <= result.error < 0.5 * result.first_pass_error
    assert result.error_ratio < 0.5
    assert result.relative_reduction == pytest.approx(
        100 * (1 - result.error / result.first_pass_error)
    )
    reranker.save(tmp_path)
    bare = [{"id": record["id"], "hyps": record["hyps"]} for record in TEST]
    again = load_reranker(tmp_path).apply(bare)
    assert (again.best, again.error, again.error_ratio) == (result.best, None, None)


@pytest.mark.parametrize("method", METHODS)
def test_a_reranker_goes_on_learning_and_keeps_what_it_knew(method):
    later = [confused_lists(count, seed, "xyz") for seed, count in enumerate((150, 60, 60))]
    first = train_reranker(TRAIN, dev=DEV, method=method)
    second = train_reranker(later[0], dev=later[1], method=method, start=first)
    assert second.apply(later[2]).error < 0.5 * first.apply(later[2]).error
    assert second.apply(TEST).error <= first.apply(TEST).error + 1


@pytest.mark.parametrize("method", METHODS)
def test_odd_lists_work(method, caplog):
    texts = [[], ["a"], ["", "a"], ["a b", "a b", "b", ""], ["b", "c"]]
    records = [
        {"id": n, "ref": "a", "hyps": [{"text": text, "score": 0} for text in hyps]}
        for n, hyps in enumerate(texts)
    ]
    for lists in (records, records[:1], records[1:2], records[4:]):
        result = train_reranker(lists, dev=lists, method=method).apply(records)
        assert result.error <= result.first_pass_error
    assert "none is kept" in caplog.text


def test_text_without_spaces_gets_features_of_characters():
    def unspaced(records):
        return [
            r | {"hyps": [h | {"text": h["text"].replace(" ", "")} for h in r["hyps"]]}
            for r in records
        ]

    result = train_reranker(unspaced(TRAIN), dev=unspaced(DEV), unit="chars").apply(unspaced(TEST))
    assert result.error < 0.5 * result.first_pass_error


def test_it_reranks_what_was_rescored(model, tmp_path):
    paths = [tmp_path / f"{seed}.jsonl" for seed in range(3)]
    for seed, path in enumerate(paths):
        rescored = model.rescore(noisy_lists(20, seed + 4))
        rescored.save(path)
    reranker = train_reranker(paths[0], dev=paths[1])
    result = reranker.apply(paths[2])
    assert result.first_pass_error == rescored.wer
    assert result.error < rescored.first_pass_wer
    with pytest.raises(LmadaptError, match="needs the score 'first_pass_score'"):
        reranker.apply(TEST)


def test_new_and_fixed_errors_are_counted_by_place():
    hyps = [{"text": "x b c y d", "score": 0}, {"text": "a b z d", "score": -0.01}]
    lists = [{"id": 0, "ref": "a b c d", "hyps": hyps}]
    effects = train_reranker(lists, dev=lists, min_count=1).apply(lists).side_effects
    assert (effects.before, effects.fixed, effects.new, effects.error_ratio) == (2, 2, 1, 0.5)


def test_models_and_rerankers_are_not_taken_for_each_other(model_folder, tmp_path):
    reranker = train_reranker(TRAIN[:20], dev=DEV[:20])
    reranker.save(tmp_path)
    for mistake in (lambda: reranker.save(model_folder), lambda: load_reranker(model_folder)):
        with pytest.raises(LmadaptError, match="reranker"):
            mistake()
    with pytest.raises(LmadaptError, match="is not a model"):
        lmadapt_torch.load(tmp_path)


@pytest.mark.long
@pytest.mark.parametrize("method", METHODS)
def test_training_agrees_with_the_cpu(other_device, method, monkeypatch):
    monkeypatch.setitem(TRAINERS, method, TRAINERS[method]._replace(most=3))
    there, here = (
        train_reranker(TRAIN[:25], dev=DEV[:9], method=method, device=device).apply(TEST)
        for device in (other_device, "cpu")
    )
    assert there.error == pytest.approx(here.error, abs=1)
