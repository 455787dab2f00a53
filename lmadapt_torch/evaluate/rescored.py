"""Lists as rescoring has ranked them, with their error rates."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from lmadapt_torch.evaluate.error_rates import Comparison, ErrorRate
from lmadapt_torch.nbest import NbestLists, OutputFormat, RescoringWeights, write_lists
from lmadapt_torch.text.files import FilePath


@dataclass(frozen=True, repr=False, eq=False)
class Rescored:
    """The error rates are in percent, and None without references."""

    lists: NbestLists  # each best first
    weights: RescoringWeights
    protocol: str
    changed: int  # the utterances whose best hypothesis is not the recogniser's
    error_rates: dict[str, ErrorRate]  # first_pass, static, rescored and oracle; or none

    @property
    def best(self) -> dict[str, str]:
        """The chosen text of each utterance, by its id."""
        return dict(zip(self.lists.ids.to_pylist(), self.lists.best.to_pylist(), strict=True))

    @property
    def first_pass_wer(self) -> float | None:
        return self._wer("first_pass")

    @property
    def static_wer(self) -> float | None:
        return self._wer("static")

    @property
    def wer(self) -> float | None:
        return self._wer("rescored")

    @property
    def oracle_wer(self) -> float | None:
        return self._wer("oracle")

    @cached_property
    def against_static(self) -> Comparison | None:
        rates = self.error_rates
        return rates["rescored"].against(rates["static"]) if rates else None

    def save(self, path: FilePath, format: OutputFormat | None = None) -> None:
        """The lists as JSON Lines, or the chosen texts as `kaldi` or `trn`; by default, by name."""
        write_lists(self.lists, Path(path), format)

    def as_dict(self) -> dict[str, Any]:
        summary = {
            "protocol": self.protocol,
            "utterances": len(self.lists),
            "changed": self.changed,
        }
        if self.against_static is not None:
            names = ("first_pass_wer", "static_wer", "wer", "oracle_wer")
            summary |= {name: getattr(self, name) for name in names}
            summary |= {
                "unit": self.error_rates["rescored"].unit,
                "against_static": vars(self.against_static),
            }
        return summary | {"weights": self.weights.model_dump()}

    def __repr__(self) -> str:
        rows: dict[str, object] = {"protocol": self.protocol}
        rows["utterances"] = f"{len(self.lists):,} ({self.changed:,} changed)"
        rows |= {name.replace("_", " "): rate for name, rate in self.error_rates.items()}
        if self.error_rates and self.protocol != "static":
            rows["against static"] = self.against_static
        return "\n".join(f"{name:16}{value}" for name, value in rows.items())

    def _wer(self, name: str) -> float | None:
        return self.error_rates[name].wer if self.error_rates else None
