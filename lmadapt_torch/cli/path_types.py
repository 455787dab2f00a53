"""The types of the commands' paths, by which no output may replace an input."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click


class InputPath(click.Path):
    """Reading it says what is wrong with it, so nothing is checked here."""

    def __init__(self, reads: Callable[[Path], bool], path_type: type = Path) -> None:
        """If it is a folder, the command reads the files for which `reads` holds."""
        super().__init__(path_type=path_type, readable=False)
        self.reads = reads


class OutputPath(click.Path):
    def __init__(
        self, writes: Callable[[Path], bool] | None = None, path_type: type = Path
    ) -> None:
        """If it is a folder, the command may replace the files for which `writes` holds."""
        super().__init__(path_type=path_type, readable=False)
        self.writes = writes


def _named(*patterns: str) -> Callable[[Path], bool]:
    return lambda file: any(Path(file.name.lower()).match(pattern) for pattern in patterns)


def _holds_lists(file: Path) -> bool:
    """Whether the file is read as lists.

    Of ESPnet's and Kaldi's folders, only the files without an extension are read.
    """
    if (file.parent / "text").exists() or any(file.parent.glob("*best_recog")):
        return not file.suffix
    return file.suffix.lower() not in (".refs", ".trn")


def _is_media(file: Path) -> bool:
    from lmadapt_torch.files.known_formats import is_media

    return is_media(file)


PATH = InputPath(lambda file: True)
CONFIG = InputPath(lambda file: False, str)  # or the name of a preset
NBEST = InputPath(_holds_lists)
AUDIO = InputPath(_is_media)
SCORES = InputPath(_named("*.npy", "*.npz", "*.safetensors"))
LABELS = InputPath(_named("vocab.json", "tokenizer.json", "alphabet.json", "added_tokens.json"))
_MODEL_FILES = _named("model.json", "*.safetensors")  # or a reranker's
MODEL = InputPath(
    lambda file: _MODEL_FILES(file) or LABELS.reads(file) or file.parent.name == "language_model"
)
RECOGNISER = InputPath(
    _named("*config.json", "*token*.json", "vocab.*", "merges.txt", "*.safetensors", "*.bin"), str
)
OUTPUT = OutputPath()
MODEL_OUTPUT = OutputPath(_MODEL_FILES)
LATTICE_OUTPUT = OutputPath(_named("*.slf"))
OUTPUT_AS_TYPED = OutputPath(path_type=str)  # a `Path` would drop the slash that marks a folder
LOG_FOLDER = click.Path(path_type=Path, readable=False)  # it is only added to


def guard_inputs(command: click.Command) -> None:
    """Makes a command, or each of a group, check its outputs against its inputs first."""
    if isinstance(command, click.Group):
        for each in command.commands.values():
            guard_inputs(each)
        return
    callback = command.callback
    assert callback is not None

    @wraps(callback)
    def guarded(**values: Any) -> Any:
        _check(command, values)
        return callback(**values)

    command.callback = guarded


def _check(command: click.Command, values: dict[str, Any]) -> None:
    from lmadapt_torch.files.outputs import Input, files_of, refuse_overwriting, refuse_same_outputs

    inputs = []
    outputs: list[Path] = []
    replaced = []
    for parameter in command.params:
        value = values.get(parameter.name or "") or ()
        paths = value if isinstance(value, tuple) else (value,)
        if isinstance(parameter.type, OutputPath):
            outputs += map(Path, paths)
            if value and parameter.type.writes:
                replaced += files_of(Path(value), parameter.type.writes)
        elif parameter.name == "weights" and value == values.get("save_weights"):
            continue  # weights that are saved over themselves stay as they were
        elif isinstance(parameter.type, InputPath):
            inputs += [Input(Path(path), parameter.type.reads) for path in paths]
    refuse_same_outputs(outputs)
    refuse_overwriting(outputs + replaced, inputs)
