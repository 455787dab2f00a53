"""Lists as a reranker has ranked them, with the errors that it mended and made."""

from dataclasses import dataclass
from typing import Any

from lmadapt_torch.nbest import Choice, Comparison
from lmadapt_torch.rerank.side_effects import SideEffects


@dataclass(frozen=True, repr=False, eq=False)
class Reranked(Choice):
    side_effects: SideEffects | None

    @property
    def first_pass_error(self) -> float | None:
        return self._percent("first_pass")

    @property
    def error(self) -> float | None:
        return self._percent("reranked")

    @property
    def oracle_error(self) -> float | None:
        return self._percent("oracle")

    @property
    def error_ratio(self) -> float | None:
        return self.side_effects.error_ratio if self.side_effects else None

    @property
    def relative_reduction(self) -> float | None:
        return self.side_effects.relative_reduction if self.side_effects else None

    @property
    def against_first_pass(self) -> Comparison | None:
        return self._against("reranked", "first_pass")

    def as_dict(self) -> dict[str, Any]:
        names = (
            "first_pass_error",
            "error",
            "oracle_error",
            "relative_reduction",
            "error_ratio",
            "against_first_pass",
        )
        return self._summary(names)

    def __repr__(self) -> str:
        return self._lines(
            {"side effects": self.side_effects, "against first pass": self.against_first_pass}
        )
