"""What the results of transcribing and of correcting share: a comparison with the first pass."""

from collections.abc import Mapping
from typing import Any, ClassVar

from lmadapt_torch.nbest.error_rates import Comparison, ErrorRate


class FirstPassRates:
    """A subclass has the field `error_rates`, which is empty without references."""

    error_rates: dict[str, ErrorRate]
    _FINAL: ClassVar[str]  # the name of the final text's

    @property
    def first_pass_wer(self) -> float | None:
        return self.error_rates["first_pass"].wer if self.error_rates else None

    @property
    def wer(self) -> float | None:
        return self.error_rates[self._FINAL].wer if self.error_rates else None

    @property
    def against_first_pass(self) -> Comparison | None:
        rates = self.error_rates
        return rates[self._FINAL].against(rates["first_pass"]) if rates else None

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
        rows = {
            **first_rows,
            **{name.replace("_", " "): rate for name, rate in self.error_rates.items()},
            "against first pass": self.against_first_pass,
        }
        return "\n".join(f"{name:20}{value}" for name, value in rows.items() if value is not None)
