"""The result of choosing from N-best lists, by rescoring, reranking or decoding."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.files import FilePath
from lmadapt_torch.limits import Unit
from lmadapt_torch.nbest.hypotheses import Hypotheses
from lmadapt_torch.nbest.lists import NbestLists, OutputFormat, format_of, write_lists
from lmadapt_torch.tensors import from_host, rank_within, take, where_true
from lmadapt_torch.transcript.scoring.alignment import edit_counts
from lmadapt_torch.transcript.scoring.error_rates import Comparison, ErrorRate, NamedRates, in_units


def list_errors(lists: NbestLists, unit: Unit, device: torch.device) -> ErrorRate:
    """Counts errors with each hypothesis in the place of an utterance."""
    reference, hypotheses = in_units(lists.refs, [lists.texts], unit, device)
    reference = reference.select(from_host(lists.utterances, device))
    return ErrorRate(unit, edit_counts(reference, hypotheses), reference.offsets.diff())


def oracle_errors(lists: NbestLists, unit: Unit, device: torch.device) -> ErrorRate:
    """The errors of each list's hypothesis with the fewest errors."""
    errors = list_errors(lists, unit, device)
    order, ranks = rank_within(from_host(lists.utterances, device), errors.counts.sum(0))
    return errors.at(take(order, where_true(ranks == 0)))


@dataclass(frozen=True, repr=False, eq=False)
class Choice(NamedRates):
    """Error rates are in percent, and None without references."""

    lists: NbestLists  # each best first
    changed: int  # the utterances whose best hypothesis is not the first pass's
    error_rates: dict[str, ErrorRate]  # from the first pass to the oracle; or none

    @classmethod
    def of(
        cls,
        lists: NbestLists,
        hypotheses: Hypotheses,
        totals: Mapping[str, Tensor],
        unit: Unit,
        **fields: Any,
    ) -> Self:
        """Rank the lists by the last of the named totals, each [hypotheses].

        Each name gets an error rate, between the first pass's and the oracle's.
        """
        ranked = hypotheses.ranked(lists, [*totals.values()][-1])
        rates = {}
        if lists.has_references:
            errors = list_errors(lists, unit, hypotheses.text.device)
            chosen = {"first_pass": hypotheses.offsets[:-1]}
            chosen |= {name: hypotheses.best(values) for name, values in totals.items()}
            chosen["oracle"] = hypotheses.best(-errors.counts.sum(0))
            rates = {name: errors.at(best) for name, best in chosen.items()}
        return cls(ranked, pc.not_equal(ranked.best, lists.best).true_count, rates, **fields)

    def reordered(self, utterances: NDArray[np.int64]) -> Self:
        rates = {
            name: rate.at(from_host(utterances, rate.counts.device))
            for name, rate in self.error_rates.items()
        }
        return replace(self, lists=self.lists.select(utterances), error_rates=rates)

    @property
    def best(self) -> dict[str, str]:
        """The chosen text of each utterance, by its id."""
        return dict(zip(self.lists.ids.to_pylist(), self.lists.best.to_pylist(), strict=True))

    def save(self, path: FilePath, format: OutputFormat | None = None) -> None:
        """The lists as JSON Lines, or the chosen texts as `kaldi` or `trn`; by default, by name."""
        format = format or self._format_of(Path(path))
        write_lists(self.as_table(format), Path(path), format)

    def as_table(self, format: str) -> pa.Table:
        """The lists, with the columns that this format of output needs."""
        return self.lists.as_table()

    def as_dict(self) -> dict[str, Any]:
        """The keys of --json."""
        return self._summary(())

    def _format_of(self, path: Path) -> OutputFormat:
        return format_of(path)

    def _summary(self, figures: Sequence[str]) -> dict[str, Any]:
        summary: dict[str, Any] = {"utterances": len(self.lists), "changed": self.changed}
        if self.error_rates:
            summary["unit"] = self.error_rates["oracle"].unit
            for name in figures:
                value = getattr(self, name)
                summary[name] = vars(value) if isinstance(value, Comparison) else value
        return summary

    def _lines(self, more: Mapping[str, object]) -> str:
        return self._table({"utterances": f"{len(self.lists):,} ({self.changed:,} changed)"}, more)
