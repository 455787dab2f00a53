"""Tuned weights as one JSON file, with a format and a version."""

import json
import re
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files.atomic import open_output
from lmadapt_torch.files.paths import FilePath
from lmadapt_torch.files.text_file import TextFile
from lmadapt_torch.settings import Settings

Weights = TypeVar("Weights", bound=Settings)
_NUMBERS = re.compile(r"\[\n[-+\d.e,\s]*\]")


def save_weights(weights: Settings, path: FilePath) -> None:
    """A list of numbers stands on one line."""
    text = _NUMBERS.sub(lambda found: "".join(found[0].split()), weights.model_dump_json(indent=1))
    with open_output(Path(path)) as file:
        file.write(f"{text}\n".encode())


def load_weights(kind: type[Weights], file: TextFile, command: str) -> Weights:
    """The defaults of the class's `format` and `version` are what this release writes."""
    fault = f"{file.path}: these are no weights that `lmadapt {command}` saved"
    format, version = (kind.model_fields[name].default for name in ("format", "version"))
    try:
        values = json.loads(file.read().data)
        if values["format"] == format and values["version"] > version:
            raise LmadaptError(f"{file.path} is in format {values['version']}. Upgrade lmadapt.")
        return kind.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        raise LmadaptError(
            f"{fault} ({'.'.join(map(str, first['loc']))}: {first['msg']})."
        ) from error
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise LmadaptError(f"{fault}.") from error
