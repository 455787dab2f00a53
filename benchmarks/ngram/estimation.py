"""Estimating and querying a 5-gram of the books corpus, against KenLM."""

import math
import re
import shutil
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import lmadapt_torch
from benchmarks.harness import (
    LMADAPT,
    SPEED,
    Usage,
    against,
    arguments,
    have,
    in_turns,
    installed,
    lmplz,
    quiet_kenlm,
    run,
    say,
    seconds_of,
    side_by_side,
    split_books,
    table,
)


def scoring_rows(
    model: Path, peer_file: Path, lines: list[str], device: str
) -> Iterator[list[str]]:
    ours = lmadapt_torch.load(model, device=device)
    if installed("kenlm"):
        peer = quiet_kenlm(peer_file)
        total = float(ours.score(lines).sum()) / math.log(10)
        assert math.isclose(total, sum(map(peer.score, lines)), rel_tol=1e-5), "the scores differ"
        times = side_by_side(lambda: ours.score(lines).cpu(), lambda: list(map(peer.score, lines)))
        yield against("5-gram: sentences to scores", times[0], "`kenlm` module", times[1])
    if have("kenlm_benchmark"):
        yield ids_row(ours, peer_file, lines)


def ids_row(model: "lmadapt_torch.Model", peer_file: Path, lines: list[str]) -> list[str]:
    """Both are given their own ids. KenLM times itself, and leaves its loading out."""
    import torch

    from lmadapt_torch.corpora.sources import read_documents
    from lmadapt_torch.text import encode

    text = encode(read_documents(lines), model.tokenizer, model.vocabulary)[0]
    text = text.oov_to_unk(len(model.vocabulary)).to(model.core.device)
    peer = ["kenlm_benchmark", "-m", peer_file]
    ids = peer_file.with_suffix(".ids")
    typed = "".join(f"{line}\n" for line in lines).encode()
    ids.write_bytes(
        subprocess.run([*peer, "-v"], input=typed, capture_output=True, check=True).stdout
    )

    def theirs() -> float:
        with ids.open("rb") as file:
            said = subprocess.check_output(
                [*peer, "-q", "-t", "1"], stdin=file, stderr=subprocess.STDOUT, text=True
            )
        return float(re.search(r"Excluding load.*?Wall: (\S+)", said, re.DOTALL)[1])

    torch.set_num_threads(1)
    rounds = [
        (seconds_of(lambda: float(model.core.background.score(text).sum())), theirs())
        for _ in range(8)
    ]
    times = [statistics.median(column) for column in zip(*rounds[1:], strict=True)]
    return against("5-gram: ids to scores, on one thread", times[0], "`kenlm_benchmark`", times[1])


def main() -> None:
    options = arguments(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        text, held_out = split_books(options.data, folder)
        model = folder / "model"
        arpa = folder / "model.arpa"
        binary = folder / "kenlm.bin"
        device = ["--device", options.device]
        peaks = []
        has_peer = have("lmplz", "build_binary")

        def train() -> float:
            shutil.rmtree(model, ignore_errors=True)
            usage = run(
                *LMADAPT, "train", text, "-o", model, "--config", "static", "--order", 5, *device
            )
            peaks.append(usage.peak_bytes)
            return usage.seconds

        def anew(output: Path, work: Callable[[], Usage]) -> Callable[[], float]:
            return lambda: output.unlink(missing_ok=True) or work().seconds

        peer = [
            anew(arpa, partial(lmplz, text, arpa)),
            anew(binary, partial(run, "build_binary", arpa, binary)),
        ]
        saved, *theirs = in_turns(train, *peer * has_peer)
        listed, both = (theirs[0], sum(theirs)) if has_peer else (None, None)
        written = saved + anew(arpa, partial(run, *LMADAPT, "export", model, "-o", arpa, *device))()
        rows = [
            against("5-gram: text to a saved model", saved, "`lmplz` + `build_binary`", both),
            against("5-gram: text to an ARPA file", written, "`lmplz`", listed),
            *scoring_rows(model, binary if both else arpa, held_out, options.device),
        ]
        table(SPEED, rows)
        with text.open() as lines:
            words = sum(len(line.split()) for line in lines)
        say(
            f"The text has {words:,} words, and estimation peaks at {max(peaks) / words:.0f} "
            f"bytes for each."
        )


if __name__ == "__main__":
    main()
