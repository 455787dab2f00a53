"""What all results share that count errors at several stages."""

from collections.abc import Mapping

from lmadapt_torch.nbest.error_rates import Comparison, ErrorRate


class NamedRates:
    """A subclass has the field `error_rates`, which is empty without references."""

    error_rates: dict[str, ErrorRate]

    def _percent(self, name: str) -> float | None:
        return self.error_rates[name].wer if self.error_rates else None

    def _against(self, name: str, baseline: str) -> Comparison | None:
        rates = self.error_rates
        return rates[name].against(rates[baseline]) if rates else None

    def _table(self, above: Mapping[str, object], below: Mapping[str, object]) -> str:
        """A line for each error rate, between other rows. A row whose value is None is left out."""
        rates = {name.replace("_", " "): rate for name, rate in self.error_rates.items()}
        rows = {**above, **rates, **below}
        return "\n".join(f"{name:20}{value}" for name, value in rows.items() if value is not None)
