"""YAML to plain values, within limits."""

from typing import Any

import yaml

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.limits import MAX_CONFIG_BYTES, MAX_YAML_ALIASES, MAX_YAML_DEPTH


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
