"""HTK's standard lattice format, to read and to write."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.errors import LmadaptError, writing_to
from lmadapt_torch.files import Lines, TextFile, open_output
from lmadapt_torch.files.lines import NUMBER, parse_floats
from lmadapt_torch.files.strings import STRING, join, string_array, to_numpy
from lmadapt_torch.nbest.formats.conventions import utterance_ids
from lmadapt_torch.nbest.lattice_paths import Paths, best_paths, node_levels
from lmadapt_torch.nbest.lattices import Lattices
from lmadapt_torch.nbest.lists import NbestLists
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import from_host, map_batches, slices, to_host

_NOT_WORDS = string_array(
    ["", "!NULL", "!ENTER", "!EXIT", "!SENT_START", "!SENT_END", "<s>", "</s>", "<sil>", "-pau-"]
)
_BATCH_FILES = 32
# By default PocketSphinx divides the acoustic score by 20 for posteriors, but by 9.5 to decode.
_SPHINX_AM_WEIGHT = 1 / 9.5 - 1 / 20
_LANGUAGE = r"\s(l|language|n|ngram)="
_LEAST_POSTERIOR = 1e-30
Floats = NDArray[np.float64]


def read_lattices(files: Sequence[TextFile], name: Path, count: int) -> NbestLists:
    """Each file is one utterance, named for it. The lists are its `count` best paths."""

    def read(span: slice) -> tuple[Lattices, Paths]:
        lattices = _lattices(files[span])
        paths = best_paths(lattices, count)
        found = np.bincount(paths.lattices, minlength=len(lattices))
        _refuse([file.path for file in files[span]], found == 0, "no path reaches the end")
        return lattices, paths._replace(lattices=paths.lattices + span.start)

    spans = slices(len(files), _BATCH_FILES)
    lattices, paths = zip(*progress(map_batches(read, spans), "reading", len(spans)), strict=True)
    lists = NbestLists.of(name, utterance_ids(files), *Paths.concat(paths))
    return replace(lists, lattices=Lattices.stack(lattices))


def _lattices(files: Sequence[TextFile]) -> Lattices:
    lines = Lines.read(files)
    is_sphinx = _per_file(lines, lines.matching("^#.*PocketSphinx")) > 0
    header, nodes, links = _sections(lines)
    offsets = np.append(0, _per_file(nodes).cumsum())
    sources = _node(links, "S|START", offsets)
    targets = _node(links, "E|END", offsets)
    numbers = _node(nodes, "I", offsets)
    nodes.refuse(np.bincount(numbers)[numbers] > 1, "this node is repeated")
    node_lines = numbers.argsort()  # [nodes] the line of each

    # A node's word and scores go to the links into it; a start node's scores, to those out of it.
    words = pc.coalesce(_word(links), _word(nodes).take(node_lines[targets])).fill_null("")
    words = pc.if_else(pc.is_in(words, _NOT_WORDS), None, words).dictionary_encode()
    spoken = to_numpy(words.indices.fill_null(-1)).astype(np.int64)
    scores = _scores(header, links, spoken >= 0)
    of_nodes = _scores(header, nodes, np.zeros(len(nodes), bool))[:, node_lines]
    scores += of_nodes[:, targets] + of_nodes[:, sources] * ~np.isin(sources, targets)
    total, am, lm = scores

    # Without language scores, the posteriors hold all that the decoder knew.
    on_links, on_nodes = (_per_file(part, part.matching(_LANGUAGE)) for part in (links, nodes))
    posteriors = _number(links, "p", np.nan)
    by_posteriors = (on_links + on_nodes == 0) & (_per_file(links, np.isnan(posteriors)) == 0)
    if (chosen := by_posteriors[links.files]).any():
        links.refuse(chosen & ~((posteriors >= 0) & (posteriors < 1.01)), "p= must be from 0 to 1")
        masses = np.where(chosen, posteriors, 1).clip(min=_LEAST_POSTERIOR)
        leaving = np.bincount(sources, masses)[sources]
        added = _SPHINX_AM_WEIGHT * is_sphinx[links.files] * am
        total = np.where(chosen, np.log(masses / leaving) + added, total)

    levels = node_levels(from_host(sources), from_host(targets), offsets[-1])
    has_cycle = np.minimum.reduceat(to_host(levels), offsets[:-1]) < 0
    _refuse(lines.paths, has_cycle, "the lattice has a cycle")
    lm_scales = _setting(header, "lmscale", 1)
    am_scales = _setting(header, "acscale", 1) / np.where(lm_scales > 0, lm_scales, 1)
    return Lattices(
        owners=from_host(links.files.astype(np.int64)),
        sources=from_host(sources),
        targets=from_host(targets),
        words=from_host(spoken),
        scores={"score": from_host(total), "am": from_host(am), "lm": from_host(lm)},
        levels=levels,
        times=from_host(_number(nodes, "t|time", np.nan)[node_lines]),
        starts=from_host(_terminal(header, "start", targets, offsets)),
        ends=from_host(_terminal(header, "end", sources, offsets)),
        am_scales=from_host(np.where(by_posteriors, is_sphinx * _SPHINX_AM_WEIGHT, am_scales)),
        spellings=words.dictionary,
    )


def _sections(lines: Lines) -> tuple[Lines, Lines, Lines]:
    """The lines of the headers, of the nodes and of the links, checked against the counts."""
    lines = lines.filter(~lines.matching("^#"))
    is_node = lines.matching(r"^I=")
    is_link = lines.matching(r"^J=")
    header = lines.filter(~is_node & ~is_link)
    nodes = lines.filter(is_node)
    links = lines.filter(is_link)
    header.refuse(header.matching(r"(^|\s)(SUBLAT|S)="), "sub-lattices cannot be read")
    for key, counted in (("N|NODES", nodes), ("L|LINKS", links)):
        cause = f"its header's {key[0]}= does not count its lines; it may be cut short"
        _refuse(lines.paths, _setting(header, key, np.nan) != _per_file(counted), cause)
    _refuse(lines.paths, _per_file(nodes) == 0, "the lattice has no nodes")
    return header, nodes, links


def _per_file(lines: Lines, mask: NDArray[np.bool_] | None = None) -> NDArray[np.int64]:
    """How many lines each file has, [files]; or for how many the mask [lines] holds."""
    files = lines.files if mask is None else lines.files[mask]
    return np.bincount(files, minlength=len(lines.paths))


def _node(lines: Lines, key: str, offsets: NDArray[np.int64]) -> NDArray[np.int64]:
    """The node [lines] that a field names, among those of all files, by offsets [files + 1]."""
    sizes = np.diff(offsets)
    found = _number(lines, key, np.nan)
    is_node = np.isin(found, np.arange(sizes.max())) & (found < sizes[lines.files])
    lines.refuse(~is_node, f"{key[0]}= must name a node")
    return np.add(found.astype(np.int64), offsets[lines.files])


def _scores(header: Lines, lines: Lines, spoken: NDArray[np.bool_]) -> Floats:
    """Scores [3, lines] in natural logs: the total on the LM's scale, `am` and `lm`."""

    def setting(key: str, default: float = 1) -> Floats:
        return _setting(header, key, default)[lines.files]

    base = setting("base", np.e)
    lm_scale = setting("lmscale")

    def logs(values: Floats) -> Floats:
        """Natural logs. Infinity stands for an absent score, which adds nothing."""
        with np.errstate(all="ignore"):  # a base of 0 stands for plain probabilities
            found = np.where(base == 0, np.log(values).clip(min=-1e4), values * np.log(base))
        return np.where(values == np.inf, 0, found)

    am, lm, ngram, pronunciation = (
        logs(_number(lines, key, np.inf)) for key in ("a|acoustic", "l|language", "n|ngram", "r")
    )
    penalty = setting("wdpenalty", 0)
    penalty = logs(np.where(penalty == 0, np.inf, penalty))
    total = setting("acscale") * am + lm_scale * lm + setting("ngscale") * ngram
    total += setting("prscale") * pronunciation + penalty * spoken
    lines.refuse(~np.isfinite(total), "a score is not a finite number")
    return np.stack([total / np.where(lm_scale > 0, lm_scale, 1), am, lm + ngram])


def _terminal(
    header: Lines, key: str, linked: NDArray[np.int64], offsets: NDArray[np.int64]
) -> NDArray[np.int64]:
    """[files]: the node that the header names, or else the one that is not among `linked`."""
    named = _setting(header, key, -1)
    free = np.setdiff1d(np.arange(offsets[-1]), linked)
    firsts = np.searchsorted(free, offsets)
    unclear = ~(named < np.diff(offsets)) | ((named < 0) & (np.diff(firsts) != 1))
    _refuse(header.paths, unclear, f"the lattice has no single {key} node")
    return np.where(named < 0, free[firsts[:-1]], named.astype(np.int64) + offsets[:-1])


def _field(lines: Lines, key: str) -> pa.Array:
    pattern = rf"""(?:^|\s)(?:{key})=(?P<value>"(?:\\.|[^"\\])*"|\S*)"""
    return pc.extract_regex(lines.text, pattern).flatten()[0]


def _number(lines: Lines, key: str, default: float) -> Floats:
    values = _field(lines, key)
    valid = pc.match_substring_regex(values, f"^{NUMBER}$").fill_null(True)
    lines.refuse(~to_numpy(valid), f"{key.split('|')[0]}= must be a number")
    return np.where(to_numpy(values.is_null()), default, parse_floats(values))


def _setting(header: Lines, key: str, default: float) -> Floats:
    """A header field's value in each file, [files]."""
    given = header.filter(header.matching(rf"(^|\s)({key})="))
    values = np.full(len(header.paths), float(default))
    values[given.files] = _number(given, key, default)
    return values


def _word(lines: Lines) -> pa.Array:
    """HTK may quote a word, escapes a leading quote, and writes other bytes than ASCII in octal."""
    found = _field(lines, "W|WORD").dictionary_encode()

    def unescaped(word: str) -> str:
        word = word[1:-1] if len(word) > 1 and word[0] == word[-1] == '"' else word
        return re.sub(
            rb"\\([0-3][0-7]{2})|\\(.)", lambda m: m[2] or bytes([int(m[1], 8)]), word.encode()
        ).decode(errors="replace")

    return string_array(map(unescaped, found.dictionary.to_pylist())).take(found.indices)


def _refuse(paths: Sequence[Path], faults: NDArray[np.bool_], cause: str) -> None:
    if faults.any():
        raise LmadaptError(f"{paths[int(faults.argmax())]}: {cause}.")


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
