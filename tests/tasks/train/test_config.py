import pytest

from lmadapt_torch import LmadaptError
from lmadapt_torch.tasks.config import load_config, parse_override, presets


@pytest.mark.parametrize("name", presets())
def test_presets_load(name):
    assert bool(load_config(name, {}).adapters) == (name != "static")


def test_overrides_beat_the_file_which_beats_its_base(tmp_path):
    (tmp_path / "mine.yaml").write_text("base: default\norder: 4\ntopics: {alpha: 0.5, eta: 0.5}")
    config = load_config(tmp_path / "mine.yaml", dict([parse_override("topics.eta=1e-3")]))
    assert (config.order, config.topics.alpha, config.topics.eta) == (4, 0.5, 0.001)
    assert config.adapters == load_config("default", {}).adapters


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (
            {"topics.n_topic": 5},
            "unknown config key 'topics.n_topic'. Did you mean 'topics.n_topics'",
        ),
        ({"topic.alpha": 5}, "unknown config key 'topic.alpha'. Did you mean 'topics.alpha'"),
        ({"order": 21}, "'order' cannot be 21"),
        ({"topics.alpha": float("nan")}, "'topics.alpha' cannot be nan"),
        ({"adapters": "cache,crystal"}, "'crystal' is not one of"),
    ],
)
def test_bad_keys_and_values_are_named(overrides, message):
    with pytest.raises(LmadaptError, match=message):
        load_config("default", overrides)


@pytest.mark.parametrize(
    ("text", "message"), [("a: 1\nb: [", "line 2"), ("- 1", "keys and values")]
)
def test_bad_files_are_named(tmp_path, text, message):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(LmadaptError, match=f"mine.yaml.*{message}"):
        load_config(tmp_path / "mine.yaml", {})


def test_any_list_may_be_one_value_or_values_between_commas():
    given = ["min_counts=1,2", "cache.half_lives=30", "mixer.protocols=given", "tags.fields=a, b"]
    config = load_config("default", dict(map(parse_override, given)))
    assert (config.min_counts, config.cache.half_lives) == ((1, 2), (30,))
    assert (config.mixer.protocols, config.tags.fields) == (("given",), ("a", "b"))
