"""Tuned weights as one JSON file, with a format and a version."""

import json
import re
from pathlib import Path
from typing import ClassVar, Self

from pydantic import ValidationError

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files.outputs import open_output
from lmadapt_torch.files.paths import FilePath
from lmadapt_torch.files.text_file import TextFile
from lmadapt_torch.settings import Settings

_NUMBERS = re.compile(r"\[\n[-+\d.e,\s]*\]")


class StoredWeights(Settings):
    """A subclass's defaults for `format` and `version` are what this release writes."""

    COMMAND: ClassVar[str]  # that saves them

    def save(self, path: FilePath) -> None:
        """A list of numbers stands on one line."""
        text = _NUMBERS.sub(lambda found: "".join(found[0].split()), self.model_dump_json(indent=1))
        with open_output(Path(path)) as file:
            file.write(f"{text}\n".encode())

    @classmethod
    def load(cls, source: "FilePath | StoredWeights", encoding: str | None = None) -> Self:
        """Reads a file. Weights that have been read are returned as they are."""
        if isinstance(source, cls):
            return source
        if isinstance(source, StoredWeights):
            raise LmadaptError(f"these weights are of {source.COMMAND}, and not of {cls.COMMAND}.")
        file = TextFile(source, encoding)
        fault = f"{file.path}: these are no weights that `lmadapt {cls.COMMAND}` saved"
        format, version = (cls.model_fields[name].default for name in ("format", "version"))
        try:
            values = json.loads(file.read().data)
            if values["format"] == format and values["version"] > version:
                raise LmadaptError(
                    f"{file.path} is in format {values['version']}. Upgrade lmadapt."
                )
            return cls.model_validate(values)
        except ValidationError as error:
            first = error.errors()[0]
            raise LmadaptError(
                f"{fault} ({'.'.join(map(str, first['loc']))}: {first['msg']})."
            ) from error
        except (ValueError, LookupError, TypeError, RecursionError) as error:
            raise LmadaptError(f"{fault}.") from error
