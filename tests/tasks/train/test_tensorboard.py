import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugin_util import markdown_to_safe_html
from tensorboard.plugins.hparams import metadata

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


def check_learner(folder, name):
    events, curves = read(folder)
    own = {tag.partition("/")[0]: curve for tag, curve in curves.items() if f"/{name}: " in tag}
    objective = own.get("2 training loss", own["1 overview"])
    assert min(objective) < objective[0] or len(objective) == 1
    assert len(own["1 overview"]) == len(objective)
    assert min(own["4 speed"]) > 0
    tags = [*curves, *events.Tags()["histograms"]]
    assert any(tag.startswith(f"3 weights/{name}: ") for tag in tags)
    return curves


def settings_of(events):
    content = events.PluginTagToContent("hparams")[metadata.SESSION_START_INFO_TAG]
    values = metadata.parse_session_start_info_plugin_data(content).hparams
    return {key: value.string_value or value.number_value for key, value in values.items()}


@pytest.mark.parametrize(
    ("system", "learners"),
    [
        ("default", ["LDA", "causal, fixed weights by EM", "given, gate network"]),
        ("on-line LDA", ["LDA", "causal, weights by bucket"]),
        ("sparse LDA", ["LDA"]),
        ("lbfgs", ["max-ent"]),
        ("minibatch", ["max-ent"]),
        ("gis", ["max-ent", "k-means"]),
    ],
)
def test_each_learner_has_its_curves_and_logging_changes_nothing(tmp_path, system, learners):
    options = {"dev": DEV, "set": SYSTEMS[system], "device": "cpu"}
    model = lmadapt_torch.train(TRAIN, log_dir=tmp_path, **options)
    assert identical(model, lmadapt_torch.train(TRAIN, **options))
    for name in learners:
        check_learner(tmp_path, name)


def test_runs_share_their_tags_and_list_their_final_figures(tmp_path):
    small = {"topics.n_topics": 3}
    model = lmadapt_torch.train(TRAIN, dev=DEV, set=small, log_dir=tmp_path / "a")
    other = small | {"adapters": "mixture", "topics.eta": 0.5}
    lmadapt_torch.train(TRAIN, order=2, set=other, log_dir=tmp_path / "b")  # it fits twice
    (first, first_curves), (second, second_curves) = read(tmp_path / "a"), read(tmp_path / "b")
    assert second_curves.keys() - first_curves.keys() == {
        f"3 weights/{protocol}, fixed weights by EM: mixture" for protocol in model.core.mixers
    }
    assert len([tag for tag in first_curves if tag.startswith("1 overview/")]) <= 7
    steps = [point.step for point in second.Scalars("2 training loss/LDA: nats a token")]
    assert steps == list(range(1, len(steps) + 1))
    result = model.eval(DEV)
    for protocol, figure in {
        "static": result.static_perplexity,
        "causal": result.perplexity,
    }.items():
        final = first_curves[f"5 final figures/dev perplexity, {protocol}"]
        assert final[-1] == pytest.approx(figure, rel=1e-3)
    assert settings_of(first)["system"] == "topics, retrieval, classes, cache"
    assert settings_of(second) == {
        "system": "mixture",
        "order": 2,
        "topics": 3,
        "mixer": "gate",
        "other settings": "topics.eta=0.5",
    }


def test_the_last_point_of_em_is_what_mix_returns(tmp_path):
    models = [lmadapt_torch.train(TRAIN[n::3], config="static") for n in range(2)]
    mixed = lmadapt_torch.mix(models, dev=DEV[::3], log_dir=tmp_path)
    curves = check_learner(tmp_path, "fixed weights by EM")
    last = [curves[f"3 weights/fixed weights by EM: model {n}"][-1] for n in (1, 2)]
    assert last == pytest.approx(mixed.weights)


@pytest.mark.parametrize("method", ["perceptron", "boosting", "msr"])
def test_rerankers_have_their_curves(tmp_path, method):
    lists, dev = confused_lists(80, 0), confused_lists(30, 1)
    lmadapt_torch.train_reranker(lists, dev=dev, method=method, log_dir=tmp_path)
    events, curves = read(tmp_path)
    figure = "dev errors beyond the oracle's"
    on_dev = curves[f"1 overview/reranker: {figure}"]
    assert curves[f"5 final figures/{figure}"] == [min(on_dev)]
    assert settings_of(events) == {"system": f"reranker: {method}"}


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
