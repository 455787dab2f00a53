"""What rescoring and reranking both give: lists in a new order, and their error rates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from lmadapt_torch.evaluate.error_rates import Comparison, ErrorRate
from lmadapt_torch.nbest import NbestLists, OutputFormat
from lmadapt_torch.text.files import FilePath


@dataclass(frozen=True, repr=False, eq=False)
class Ranked:
    """Error rates are in percent, and None without references."""

    lists: NbestLists  # each best first
    changed: int  # the utterances whose best hypothesis is not the first pass's
    error_rates: dict[str, ErrorRate]  # from the first pass to the oracle; or none

    @property
    def best(self) -> dict[str, str]:
        """The chosen text of each utterance, by its id."""
        return dict(zip(self.lists.ids.to_pylist(), self.lists.best.to_pylist(), strict=True))

    def save(self, path: FilePath, format: OutputFormat | None = None) -> None:
        """The lists as JSON Lines, or the chosen texts as `kaldi` or `trn`; by default, by name."""
        self.lists.save(path, format)

    def _percent(self, name: str) -> float | None:
        return self.error_rates[name].wer if self.error_rates else None

    def _against(self, name: str, baseline: str) -> Comparison | None:
        rates = self.error_rates
        return rates[name].against(rates[baseline]) if rates else None

    def _summary(self, figures: Sequence[str]) -> dict[str, Any]:
        summary: dict[str, Any] = {"utterances": len(self.lists), "changed": self.changed}
        if self.error_rates:
            summary["unit"] = self.error_rates["oracle"].unit
            for name in figures:
                value = getattr(self, name)
                summary[name] = vars(value) if isinstance(value, Comparison) else value
        return summary

    def _lines(self, more: Mapping[str, object]) -> str:
        rows: dict[str, object] = {"utterances": f"{len(self.lists):,} ({self.changed:,} changed)"}
        rows |= {name.replace("_", " "): rate for name, rate in self.error_rates.items()}
        rows |= {name: value for name, value in more.items() if value is not None}
        return "\n".join(f"{name:20}{value}" for name, value in rows.items())
