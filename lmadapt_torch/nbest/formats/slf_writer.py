"""Writing lattices in HTK's standard format."""

import re
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import torch
from torch import Tensor

from lmadapt_torch.errors import LmadaptError, writing_to
from lmadapt_torch.files import open_output
from lmadapt_torch.files.strings import STRING, join, string_array, to_numpy
from lmadapt_torch.nbest.lattices import Lattices
from lmadapt_torch.tensors import to_host


def write_lattices(lattices: Lattices, ids: pa.Array, folder: Path) -> None:
    """A file for each id. acscale * a + l is a link's `score`, and p is its posterior."""
    if (unfit := to_numpy(pc.match_substring_regex(ids, r"^\.|^$|[/\\\x00]"))).any():
        raise LmadaptError(f"the id '{ids[unfit.argmax()]}' cannot name a lattice's file.")
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
    posteriors = lattices.link_margins(lattices.scores["score"], summed=True).exp_()
    spellings = string_array([*map(_escaped, lattices.spellings.to_pylist()), "!NULL"])
    scored = replace(lattices, scores=lattices.scores | {"p": posteriors}, spellings=spellings)
    for number, name in enumerate(ids.to_pylist()):
        lines = _lines(scored.select(torch.tensor([number], device=posteriors.device)), name)
        with open_output(folder / f"{name}.slf") as file:
            file.write("\n".join([*lines, ""]).encode())


def _lines(lattice: Lattices, name: str) -> list[str]:
    def field(key: str, values: Tensor) -> pa.Array:
        return join([f"{key}=", pa.array(to_host(values)).cast(STRING)], "")

    scale = float(lattice.am_scales)
    scores = lattice.scores
    nodes = [field("I", torch.arange(len(lattice.levels)))]
    if not bool(lattice.times.isnan().any()):
        nodes.append(field("t", lattice.times))
    words = lattice.spellings.take(to_host(lattice.words) % len(lattice.spellings))
    links = [
        field("J", torch.arange(len(words))),
        field("S", lattice.sources),
        field("E", lattice.targets),
        join(["W=", words], ""),
        field("a", scores["am"].round(decimals=5)),
        field("l", (scores["score"] - scale * scores["am"]).round(decimals=5)),
        field("p", scores["p"].float()),
    ]
    header = ["VERSION=1.0", f"UTTERANCE={_escaped(name)}", f"acscale={scale!r}", "lmscale=1"]
    header += [f"start={int(lattice.starts)}", f"end={int(lattice.ends)}"]
    header.append(f"N={len(lattice.levels)}\tL={len(words)}")
    return [*header, *join(nodes, "\t").to_pylist(), *join(links, "\t").to_pylist()]


def _escaped(word: str) -> str:
    """HTK takes a leading quote as opening a string. A space is written in octal."""
    return re.sub(r"""^['"]|\\""", r"\\\g<0>", word).replace(" ", "\\040")
