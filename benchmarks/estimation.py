"""Estimating and querying a 5-gram of the books corpus, against KenLM."""

import importlib.util
import math
import tempfile
from pathlib import Path

import lmadapt_torch
from benchmarks.harness import (
    LMADAPT,
    SPEED,
    against,
    arguments,
    have,
    run,
    side_by_side,
    split_books,
    table,
)


def scoring_row(model: Path, peer_file: Path, sentences: list[str], device: str) -> list[str]:
    ours = lmadapt_torch.load(model, device=device)
    job = "sentences to scores"
    if importlib.util.find_spec("kenlm") is None:
        return against(job, side_by_side(lambda: ours.score(sentences).cpu())[0], "kenlm", None)
    import kenlm

    peer = kenlm.Model(str(peer_file))
    total = float(ours.score(sentences).sum()) / math.log(10)
    assert math.isclose(total, sum(map(peer.score, sentences)), rel_tol=1e-5), "the scores differ"
    times = side_by_side(
        lambda: ours.score(sentences).cpu(), lambda: list(map(peer.score, sentences))
    )
    return against(job, times[0], "`kenlm` module", times[1])


def main() -> None:
    options = arguments(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        text, held_out = split_books(options.data, folder)
        model, arpa, binary = folder / "model", folder / "model.arpa", folder / "kenlm.bin"
        device = ["--device", options.device]
        trained = run(
            *LMADAPT, "train", text, "-o", model, "--config", "static", "--order", 5, *device
        )
        exported = run(*LMADAPT, "export", model, "-o", arpa, *device)
        lmplz = both = None
        if have("lmplz", "build_binary"):
            arpa.unlink()
            lmplz = run(
                "lmplz", "-o", 5, "-S", "30%", "-T", folder, "--text", text, "--arpa", arpa
            ).seconds
            both = lmplz + run("build_binary", arpa, binary).seconds
        rows = [
            against("text to a saved model", trained.seconds, "`lmplz` + `build_binary`", both),
            against("text to an ARPA file", trained.seconds + exported.seconds, "`lmplz`", lmplz),
            scoring_row(model, binary if both else arpa, held_out, options.device),
        ]
        table(SPEED, rows)
        with text.open() as lines:
            words = sum(len(line.split()) for line in lines)
        print(f"\nPeak memory: {trained.peak_bytes / words:.0f} bytes a word, on {words:,} words.")


if __name__ == "__main__":
    main()
