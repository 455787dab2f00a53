"""Lists as rescoring has ranked them."""

from dataclasses import dataclass
from typing import Any

from lmadapt_torch.nbest import Choice, Comparison
from lmadapt_torch.rescore.weights import RescoringWeights


@dataclass(frozen=True, repr=False, eq=False)
class Rescored(Choice):
    weights: RescoringWeights
    protocol: str

    @property
    def first_pass_wer(self) -> float | None:
        return self._percent("first_pass")

    @property
    def static_wer(self) -> float | None:
        return self._percent("static")

    @property
    def wer(self) -> float | None:
        return self._percent("rescored")

    @property
    def oracle_wer(self) -> float | None:
        return self._percent("oracle")

    @property
    def against_static(self) -> Comparison | None:
        return self._against("rescored", "static")

    def as_dict(self) -> dict[str, Any]:
        summary = self._summary(
            ("first_pass_wer", "static_wer", "wer", "oracle_wer", "against_static")
        )
        return {"protocol": self.protocol, **summary, "weights": self.weights.model_dump()}

    def __repr__(self) -> str:
        test = None if self.protocol == "static" else self.against_static
        return self._lines({"against static": test, "protocol": self.protocol})
