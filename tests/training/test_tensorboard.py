import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugin_util import markdown_to_safe_html

import lmadapt_torch
from lmadapt_torch import LmadaptError
from tests.support.lists import confused_lists
from tests.support.systems import SYSTEMS, identical
from tests.support.texts import topical_documents

TRAIN, DEV = topical_documents(45, seed=1), topical_documents(12, seed=2)


def read(folder):
    events = EventAccumulator(str(folder), {"scalars": 0}).Reload()
    curves = {
        tag: [point.value for point in events.Scalars(tag)] for tag in events.Tags()["scalars"]
    }
    return events, curves


def check_learner(folder, name, dev_figure="dev_perplexity"):
    events, curves = read(folder)
    objective = curves[f"{name}/objective"]
    assert objective[-1] < objective[0] or len(objective) == 1
    assert len(curves[f"{name}/{dev_figure}"]) == len(objective)
    assert min(curves[f"{name}/throughput"]) > 0
    assert any(tag.startswith(f"{name}/weights") for tag in [*curves, *events.Tags()["histograms"]])
    return curves


@pytest.mark.parametrize(
    ("system", "learners"),
    [
        ("default", ["topics.lda", "causal.em", "given.gate"]),
        ("on-line LDA", ["mixture.lda", "causal.buckets"]),
        ("sparse LDA", ["topics.lda"]),
        ("lbfgs", ["maxent.prior.lbfgs"]),
        ("minibatch", ["maxent.prior.adagrad"]),
        ("gis", ["maxent.gis"]),
    ],
)
def test_each_learner_has_its_curves_and_logging_changes_nothing(tmp_path, system, learners):
    options = {"dev": DEV, "set": SYSTEMS[system], "device": "cpu"}
    model = lmadapt_torch.train(TRAIN, log_dir=tmp_path, **options)
    assert identical(model, lmadapt_torch.train(TRAIN, **options))
    for name in learners:
        check_learner(tmp_path, name)
    if system == "gis":
        check_learner(tmp_path, "maxent.kmeans", "dev_error")


def test_the_last_point_of_em_is_what_mix_returns(tmp_path):
    models = [lmadapt_torch.train(TRAIN[n::3], config="static") for n in range(2)]
    mixed = lmadapt_torch.mix(models, dev=DEV[::3], log_dir=tmp_path)
    curves = check_learner(tmp_path, "em")
    assert [curves[f"em/weights/{n}"][-1] for n in (1, 2)] == pytest.approx(mixed.weights)


@pytest.mark.parametrize("method", ["perceptron", "boosting", "msr"])
def test_rerankers_have_their_curves(tmp_path, method):
    lists, dev = confused_lists(80, 0), confused_lists(30, 1)
    lmadapt_torch.train_reranker(lists, dev=dev, method=method, log_dir=tmp_path)
    curves = read(tmp_path)[1]
    names = {tag.partition("/")[0] for tag in curves}
    assert len(names) > 1 and all(name.startswith(method) for name in names)
    assert all(len(curves[f"{n}/objective"]) == len(curves[f"{n}/dev_error"]) > 0 for n in names)


def test_topics_and_config_are_shown_as_plain_text(tmp_path):
    odd = ["<b>x</b>", "**y**", "![z](z.png)", "</pre>", "`w`|"]
    texts = [f"{text} {' '.join(odd * 3 * (n % 3 == 0))}" for n, text in enumerate(TRAIN)]
    lmadapt_torch.train(texts, dev=DEV, set=SYSTEMS["default"], log_dir=tmp_path)
    events = read(tmp_path)[0]
    topics, config = (
        markdown_to_safe_html(events.Tensors(f"{name}/text_summary")[0].tensor_proto.string_val[0])
        for name in ("topics", "config")
    )
    assert topics.count("<") == 2
    assert all(word.replace("<", "&lt;").replace(">", "&gt;") in topics for word in odd)
    assert "n_topics: 3" in config


def test_a_log_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(LmadaptError, match="logs: cannot be written"):
        lmadapt_torch.train(TRAIN, log_dir=tmp_path / "file" / "logs")
