"""Many lattices as one graph of flat tensors, and sweeps over it a level at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from torch import Tensor

from lmadapt_torch.files.strings import to_numpy
from lmadapt_torch.tensors import (
    TensorTree,
    expand_ranges,
    fields_of,
    from_host,
    run_offsets,
    sort_keys,
    take,
    to_host,
    unique_inverse,
    where_true,
)


@dataclass(frozen=True)
class Lattices(TensorTree):
    """Acyclic graphs with words and scores on their links.

    A path's score is the sum of its links'.
    """

    owners: Tensor  # [links] the lattice of each; sorted
    sources: Tensor  # [links] nodes
    targets: Tensor  # [links]
    words: Tensor  # [links] into `spellings`, or -1 for none
    scores: dict[str, Tensor]  # `score`, `am` and `lm`, as in a list; each [links] float64
    levels: Tensor  # [nodes] every link leads to a higher one
    times: Tensor  # [nodes] in seconds, or NaN
    starts: Tensor  # [lattices] nodes
    ends: Tensor  # [lattices]
    am_scales: Tensor  # [lattices] the weight of `am` within `score`
    spellings: pa.Array

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def offsets(self) -> Tensor:
        """Offsets [lattices + 1] into the links."""
        return torch.searchsorted(
            self.owners, torch.arange(len(self) + 1, device=self.owners.device)
        )

    @staticmethod
    def stack(parts: Sequence["Lattices"]) -> "Lattices":
        spellings = pa.concat_arrays([part.spellings for part in parts]).unique()
        shifted = []
        nodes = 0
        lattices = 0
        for part in parts:
            ids = np.append(to_numpy(pc.index_in(part.spellings, spellings)).astype(np.int64), -1)
            moved = {name: getattr(part, name) + nodes for name in _NODE_FIELDS}
            words = from_host(ids, part.words.device)[part.words]
            shifted.append(replace(part, owners=part.owners + lattices, words=words, **moved))
            nodes += len(part.levels)
            lattices += len(part)
        columns: dict[str, Any] = {
            name: torch.cat([getattr(part, name) for part in shifted])
            for name, value in fields_of(parts[0]).items()
            if isinstance(value, Tensor)
        }
        scores = {name: torch.cat([p.scores[name] for p in parts]) for name in parts[0].scores}
        return Lattices(scores=scores, spellings=spellings, **columns)

    def select(self, lattices: Tensor) -> "Lattices":
        firsts = take(self.offsets, lattices)
        links, owners = expand_ranges(firsts, take(self.offsets, lattices + 1) - firsts)
        chosen = replace(
            self,
            starts=take(self.starts, lattices),
            ends=take(self.ends, lattices),
            am_scales=take(self.am_scales, lattices),
        )
        return replace(chosen.with_links(links), owners=owners)

    def with_links(self, links: Tensor) -> "Lattices":
        """Keeps only these links, and the nodes that they use."""
        ends = [take(self.sources, links), take(self.targets, links), self.starts, self.ends]
        nodes, ranks = unique_inverse(torch.cat(ends))
        moved: dict[str, Any] = dict(
            zip(_NODE_FIELDS, ranks.split(list(map(len, ends))), strict=True)
        )
        return replace(
            self,
            owners=take(self.owners, links),
            words=take(self.words, links),
            scores={name: take(values, links) for name, values in self.scores.items()},
            levels=take(self.levels, nodes),
            times=take(self.times, nodes),
            **moved,
        )

    def by_level(self, *, backward: bool = False) -> Sequence[Tensor]:
        """The links in batches, by their target's level; or backward, by their source's."""
        nodes = self.sources if backward else self.targets
        depths, order = sort_keys(take(self.levels, nodes) * (-1 if backward else 1))
        return (
            torch.split(order, to_host(run_offsets(depths).diff()).tolist()) if len(order) else ()
        )

    def sweep(self, scores: Tensor, *, backward: bool = False, summed: bool = False) -> Tensor:
        """[nodes]: the best path's score from the start, or to the end; summed, that of all."""
        origins, goals = (self.targets, self.sources) if backward else (self.sources, self.targets)
        totals = scores.new_full((len(self.levels),), -torch.inf)
        totals.index_fill_(0, self.ends if backward else self.starts, 0)
        sums = torch.zeros_like(totals)
        for links in self.by_level(backward=backward):
            nodes = take(goals, links)
            values = take(totals, take(origins, links)) + take(scores, links)
            totals.scatter_reduce_(0, nodes, values, "amax")
            if summed:  # log-sum-exp, around the best. A node is reached at one level only.
                tops = take(totals, nodes)
                sums.scatter_add_(0, nodes, (values - tops).exp_().nan_to_num_(0))
                totals.scatter_(0, nodes, tops + take(sums, nodes).clamp_(min=1).log_())
        return totals

    def link_margins(self, scores: Tensor, *, summed: bool = False) -> Tensor:
        """[links]: the best path through each, less the best of all. Summed, its log posterior."""
        before, after = (self.sweep(scores, backward=way, summed=summed) for way in (False, True))
        through = take(before, self.sources) + scores + take(after, self.targets)
        return through - take(take(after, self.starts), self.owners)

    def pruned(self, beam: float) -> "Lattices":
        """Keeps only the paths whose `score` is within the beam of the best."""
        kept = where_true(self.link_margins(self.scores["score"]) >= -beam)
        return self.with_links(kept)


_NODE_FIELDS = ("sources", "targets", "starts", "ends")
