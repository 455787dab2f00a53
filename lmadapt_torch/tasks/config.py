"""The config: presets, files and overrides to one validated object."""

import difflib
import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from pydantic import (
    ConfigDict,
    Field,
    PositiveInt,
    ValidationError,
    create_model,
    field_validator,
    model_validator,
)

from lmadapt_torch.adapt import ADAPTERS, CausalSettings, MixerSettings
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files import FilePath, TextFile
from lmadapt_torch.limits import MAX_CONFIG_BYTES, MAX_ORDER, MAX_YAML_ALIASES, MAX_YAML_DEPTH
from lmadapt_torch.ngram import Smoothing
from lmadapt_torch.rescore import RescoringSettings
from lmadapt_torch.retrieval import RetrievalSettings
from lmadapt_torch.settings import Settings
from lmadapt_torch.text import SentencePieceSettings, TagSettings, TokenizerName, VocabularySettings
from lmadapt_torch.topics.settings import TopicSettings
from lmadapt_torch.topics.stories import StorySettings


class _Loader(yaml.SafeLoader):
    """It refuses a repeated key, of which PyYAML would quietly keep the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        keys = [key for key, _ in node.value if isinstance(key, yaml.ScalarNode)]
        seen = set()
        for key in keys:
            if key.value in seen:
                raise _fault(f"the key '{key.value}' is repeated", key.start_mark)
            seen.add(key.value)
        return super().construct_mapping(node, deep)


def parse_yaml(text: str, where: str) -> Any:
    if len(text) > MAX_CONFIG_BYTES:
        raise LmadaptError(
            f"{where} is longer than a config's limit of {MAX_CONFIG_BYTES >> 20} MiB."
        )
    try:
        _check_limits(text)
        return yaml.load(text, _Loader)
    except (
        yaml.YAMLError,
        RecursionError,
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
    ) as error:
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or type(error).__name__
        raise LmadaptError(f"{where}{line}: this is not valid YAML ({problem}).") from error


def _check_limits(text: str) -> None:
    depth = aliases = 0
    for event in yaml.parse(text, yaml.SafeLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        aliases += isinstance(event, yaml.AliasEvent)
        if depth > MAX_YAML_DEPTH:
            raise _fault(f"it nests deeper than the limit of {MAX_YAML_DEPTH}", event.start_mark)
        if aliases > MAX_YAML_ALIASES:
            raise _fault(
                f"it has more aliases than the limit of {MAX_YAML_ALIASES}", event.start_mark
            )


def _fault(problem: str, mark: Any) -> yaml.YAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=mark)


class Config(Settings):
    """Everything that decides a model.

    Each registered adapter also has a section under its name, of its `settings_class`. `topics` and
    `retrieval` are declared here because several adapters share them.
    """

    model_config = ConfigDict(extra="allow")  # only the adapters' sections get this far

    order: int = Field(default=3, ge=1, le=MAX_ORDER)
    tokenizer: TokenizerName = "whitespace"
    compose_accents: bool = True  # Unicode's NFC
    smoothing: Smoothing = "kneser-ney"
    min_counts: tuple[PositiveInt, ...] = ()  # cut-offs by order, from 2; the last one repeats
    seed: int = Field(default=0, ge=0, lt=1 << 63)
    sentencepiece: SentencePieceSettings = SentencePieceSettings()
    vocabulary: VocabularySettings = VocabularySettings()
    adapters: tuple[str, ...] = ()
    tags: TagSettings = TagSettings()
    stories: StorySettings = StorySettings()
    topics: TopicSettings = TopicSettings()
    retrieval: RetrievalSettings = RetrievalSettings()
    causal: CausalSettings = CausalSettings()
    mixer: MixerSettings = MixerSettings()
    rescoring: RescoringSettings = RescoringSettings()

    def to_stored(self) -> dict[str, Any]:
        """The config as JSON.

        Unused adapters' default sections are left out, so that loading needs no unused plug-in.
        """
        unused = {
            name
            for name, section in (self.model_extra or {}).items()
            if name not in self.adapters and section == type(section)()
        }
        return self.model_dump(mode="json", exclude=unused)

    @model_validator(mode="before")
    @classmethod
    def _with_adapter_sections(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        declared = {key: value for key, value in values.items() if key in cls.model_fields}
        kinds = (
            (name, adapter.settings_class)
            for name, adapter in ADAPTERS.items()
            if name not in cls.model_fields
        )
        rest = {key: value for key, value in values.items() if key not in declared}
        return declared | dict(_sections(tuple(kinds)).model_validate(rest))

    @field_validator("adapters", mode="before")
    @classmethod
    def _known_adapters(cls, names: Any) -> tuple[str, ...]:
        """Their order does not matter."""
        names = names.split(",") if isinstance(names, str) else names or ()
        if not isinstance(names, list | tuple):
            raise ValueError("give a list of names")
        wanted = {str(name).strip() for name in names}
        if unknown := sorted(wanted - ADAPTERS.keys()):
            raise ValueError(f"'{unknown[0]}' is not one of {', '.join(ADAPTERS)}")
        return tuple(name for name in ADAPTERS if name in wanted)


@cache
def _sections(kinds: tuple[tuple[str, type[Settings]], ...]) -> type[Settings]:
    fields: dict[str, Any] = {name: (kind, kind()) for name, kind in kinds}
    return create_model("Sections", __base__=Settings, **fields)


def presets() -> dict[str, Path]:
    """The named configs. A wheel holds them inside the package, and a checkout beside it."""
    package = Path(__file__).parent.parent
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def load_config(
    source: FilePath, overrides: Mapping[str, Any], encoding: str | None = None
) -> Config:
    """A preset or a YAML file, with overrides by dotted key. A file's `base` names a preset."""
    values = _read(source, encoding)
    for key, value in overrides.items():
        for name in reversed(key.split(".")):
            value = {name: value}
        values = _merged(values, value)
    try:
        config = Config.model_validate(values)
    except ValidationError as error:
        raise LmadaptError(_explain(error.errors()[0])) from error
    for key, cause in _without_effect(config).items():
        if given := [name for name in overrides if f"{name}.".startswith(f"{key}.")]:
            notice(f"the config key '{given[0]}' has no effect {cause}.")
    return config


def _without_effect(config: Config) -> dict[str, str]:
    """Keys and sections that other keys make moot, and why."""
    moot = {}
    if config.tokenizer != "sentencepiece":
        moot["sentencepiece"] = "without --tokenizer sentencepiece"
    if config.vocabulary.file is not None:
        moot |= dict.fromkeys(("vocabulary.size", "vocabulary.min_count"), "beside vocabulary.file")
    if not config.adapters:
        moot |= dict.fromkeys(
            ("topics", "retrieval", "mixer", "causal", "stories", "tags"), "without adapters"
        )
    unused = (config.model_extra or {}).keys() - config.adapters
    return moot | {name: f"unless '{name}' is among the adapters" for name in sorted(unused)}


def parse_override(assignment: str) -> tuple[str, Any]:
    key, equals, value = assignment.partition("=")
    if not equals:
        raise LmadaptError(f"--set takes KEY=VALUE, and '{assignment}' has no '='.")
    return key.strip(), parse_yaml(value, f"--set {assignment}")


def _read(source: FilePath, encoding: str | None = None) -> dict[str, Any]:
    named = presets()
    path = named.get(source, Path(source)) if isinstance(source, str) else Path(source)
    if not os.path.exists(path):  # noqa: PTH110 (never raises)
        raise LmadaptError(f"the config '{source}' is no file, and not one of {', '.join(named)}.")
    if not (text := TextFile(path, encoding).read().data.decode()).strip():
        raise LmadaptError(f"{path}: the config is empty.")
    values = parse_yaml(text, str(path)) or {}
    if not isinstance(values, dict):
        raise LmadaptError(f"{path}: a config holds keys and values, such as 'order: 4'.")
    base = values.pop("base", None)
    if base is not None and str(base) not in named:
        raise LmadaptError(f"{path}: the base '{base}' is not one of {', '.join(named)}.")
    return values if base is None else _merged(_read(base), values)


def _merged(values: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(values)
    for key, change in changes.items():
        both = isinstance(change, dict) and isinstance(values.get(key), dict)
        merged[key] = _merged(values[key], change) if both else change
    return merged


def _explain(fault: Any) -> str:
    key = ".".join(map(str, fault["loc"]))
    if fault["type"] != "extra_forbidden":
        cause = fault["msg"].removeprefix("Value error, ")
        return f"the config key '{key}' cannot be {fault['input']!r}: {cause}."
    if isinstance(fault["input"], dict) and fault["input"]:
        key += f".{next(iter(fault['input']))}"
    known = [
        name if inner is None else f"{name}.{inner}"
        for name, section in Config().model_dump().items()
        for inner in (section if isinstance(section, dict) else [None])
    ]
    close = difflib.get_close_matches(key, known, n=1, cutoff=0.5)
    return f"unknown config key '{key}'." + (f" Did you mean '{close[0]}'?" if close else "")
