"""What a change of output costs in new errors, as Suzuki and Gao measure and plot it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import FilePath, open_output
from lmadapt_torch.tensors import segment_sum, take
from lmadapt_torch.text import Corpus
from lmadapt_torch.transcript.scoring.alignment import align

_PLOT_FORMATS = ("png", "svg", "pdf")


@dataclass(frozen=True)
class SideEffects:
    before: int  # errors
    fixed: int
    new: int

    @staticmethod
    def of(references: Corpus, before: Corpus, after: Corpus) -> "SideEffects":
        """Errors are the same if they fall on the same token of a reference, or in the same gap."""
        first = _errors_by_place(references, before)
        changes = _errors_by_place(references, after) - first
        return SideEffects(
            int(first.sum()), int((-changes).clamp(min=0).sum()), int(changes.clamp(min=0).sum())
        )

    @property
    def relative_reduction(self) -> float:
        """The errors saved, in percent of the errors before."""
        return 100 * (self.fixed - self.new) / max(1, self.before)

    @property
    def error_ratio(self) -> float | None:
        """Suzuki and Gao's ER (section 5.2): new errors for each one fixed; None if none was."""
        return self.new / self.fixed if self.fixed else None

    def __str__(self) -> str:
        ratio = "" if self.error_ratio is None else f", error ratio {self.error_ratio:.2f}"
        reduction = f"a reduction of {self.relative_reduction:.1f}%"
        return f"{self.fixed:,} errors fixed, {self.new:,} new: {reduction}{ratio}"


def _errors_by_place(references: Corpus, output: Corpus) -> Tensor:
    """For each token of the references, 1 if it is missed; then the insertions in each gap."""
    before, paired = align(references, output)
    places = take(references.offsets, output.documents) + before
    size = len(references)
    right = paired & (take(references.words, places.clamp(max=size - 1)) == output.words)
    inserted = segment_sum(
        places + output.documents, (~paired).long(), size + references.n_documents
    )
    return torch.cat([1 - segment_sum(places, right.long(), size + 1)[:-1], inserted])


def check_plot(path: Path) -> None:
    if path.suffix[1:].lower() not in _PLOT_FORMATS:
        raise LmadaptError(f"{path}: a plot's name must end in {', '.join(_PLOT_FORMATS)}.")


def plot_side_effects(series: Mapping[str, Sequence[SideEffects]], path: FilePath) -> None:
    """Error ratio against relative reduction, with a line for each name."""
    from matplotlib.figure import Figure

    path = Path(path)
    check_plot(path)
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for name, points in series.items():
        mending = [point for point in points if point.fixed]
        ratios = [point.new / point.fixed for point in mending]
        axes.plot([point.relative_reduction for point in mending], ratios, ".-", label=name)
    axes.set(xlabel="relative error reduction (%)", ylabel="new errors for each one fixed")
    axes.set_ylim(bottom=0)
    axes.legend()
    with open_output(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower())
