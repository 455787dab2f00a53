"""What the results of transcribing and of correcting share: a comparison with the first pass."""

from collections.abc import Mapping
from typing import Any, ClassVar

from lmadapt_torch.nbest.error_rates import Comparison
from lmadapt_torch.nbest.named_rates import NamedRates


class FirstPassRates(NamedRates):
    _FINAL: ClassVar[str]  # the name of the final text's

    @property
    def first_pass_wer(self) -> float | None:
        return self._percent("first_pass")

    @property
    def wer(self) -> float | None:
        return self._percent(self._FINAL)

    @property
    def against_first_pass(self) -> Comparison | None:
        return self._against(self._FINAL, "first_pass")

    def _figures(self) -> dict[str, Any]:
        """The keys of --json that need references."""
        if (test := self.against_first_pass) is None:
            return {}
        return {
            "unit": self.error_rates["first_pass"].unit,
            "first_pass_wer": self.first_pass_wer,
            "wer": self.wer,
            "against_first_pass": vars(test),
        }

    def _lines(self, first_rows: Mapping[str, object]) -> str:
        return self._table(first_rows, {"against first pass": self.against_first_pass})
