"""Loading and scoring KenLM's binary files of a 5-gram of the books, against the `kenlm` module."""

import math
import tempfile
import time
from pathlib import Path

import torch

import lmadapt_torch
from benchmarks.harness import (
    SPEED,
    against,
    arguments,
    have,
    installed,
    lmplz,
    quiet_kenlm,
    run,
    seconds_of,
    side_by_side,
    split_books,
    table,
)

FORMS = {
    "probing": [],
    "trie": ["trie"],
    "quantised trie": ["-q", 8, "-b", 8, "trie"],
    "quantised trie, compressed pointers": ["-q", 8, "-b", 8, "-a", 22, "trie"],
}


def compared(path: Path, lines: list[str], device: str) -> tuple[list[str], list[float]]:
    start = time.perf_counter()
    model = lmadapt_torch.load(path, device=device)
    loading = time.perf_counter() - start
    peer_loading = seconds_of(lambda: quiet_kenlm(path))
    peer = quiet_kenlm(path)
    ours = model.score(lines).cpu() / math.log(10)
    difference = (ours - torch.tensor(list(map(peer.score, lines)))).abs().max()
    times = side_by_side(lambda: model.score(lines).cpu(), lambda: list(map(peer.score, lines)))
    size = f"{path.stat().st_size / 1e9:.2f} GB"
    return [size, f"{loading:.1f} s", f"{peer_loading:.2f} s", f"{difference:.1e}"], times


def main() -> None:
    options = arguments(__doc__)
    if not (have("lmplz", "build_binary") and installed("kenlm")):
        return
    rows = []
    speeds = []
    with tempfile.TemporaryDirectory() as scratch:
        text, held_out = split_books(options.data, Path(scratch))
        lmplz(text, arpa := Path(scratch) / "model.arpa")
        for number, (name, flags) in enumerate(FORMS.items()):
            run("build_binary", *flags, arpa, path := Path(scratch) / f"{number}.bin")
            cells, (ours, theirs) = compared(path, held_out, options.device)
            rows.append([name, *cells])
            if name in ("probing", "trie"):
                speeds.append(
                    against(f"5-gram: score from a {name} file", ours, "`kenlm` module", theirs)
                )
    table(
        ["form", "size", "loading", "`kenlm`'s", "largest difference in a sentence's log10"], rows
    )
    table(SPEED, speeds)


if __name__ == "__main__":
    main()
