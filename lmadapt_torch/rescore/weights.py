"""What tuning finds, and its file."""

import json
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, PositiveFloat, ValidationError

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import FilePath, TextFile, open_output
from lmadapt_torch.settings import Settings

FORMAT_VERSION = 1


class RescoringWeights(Settings):
    """A hypothesis's total is the sum of its features, each times its weight."""

    format: Literal["lmadapt-rescoring"] = "lmadapt-rescoring"
    version: int = FORMAT_VERSION
    static: dict[str, float]  # by feature, for rescoring with the background alone
    adapted: dict[str, float] = Field(default_factory=dict)  # by feature
    mixer: dict[str, PositiveFloat] = Field(
        default_factory=dict
    )  # a factor on each adapter's weight
    posterior_scale: PositiveFloat = 1  # on the recogniser's scores, to weigh the evidence

    def save(self, path: FilePath) -> None:
        with open_output(Path(path)) as file:
            file.write(f"{self.model_dump_json(indent=1)}\n".encode())

    @classmethod
    def load(cls, path: FilePath, encoding: str | None = None) -> Self:
        fault = f"{path}: these are no weights that `lmadapt rescore` saved"
        try:
            values = json.loads(TextFile(path, encoding).read().data)
            if values["format"] == "lmadapt-rescoring" and values["version"] > FORMAT_VERSION:
                raise LmadaptError(f"{path} is in format {values['version']}. Upgrade lmadapt.")
            return cls.model_validate(values)
        except ValidationError as error:
            first = error.errors()[0]
            raise LmadaptError(
                f"{fault} ({'.'.join(map(str, first['loc']))}: {first['msg']})."
            ) from error
        except (ValueError, LookupError, TypeError, RecursionError) as error:
            raise LmadaptError(f"{fault}.") from error


def given_weights(
    weights: RescoringWeights | FilePath | None, tunes: bool, encoding: str | None
) -> RescoringWeights | None:
    if tunes and weights is not None:
        raise LmadaptError("give lists to tune on (--tune) or weights (--weights), not both.")
    if weights is None or isinstance(weights, RescoringWeights):
        return weights
    return RescoringWeights.load(weights, encoding)
