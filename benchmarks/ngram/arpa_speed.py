"""Loading, mixing and adapting ARPA files. Each is timed as a whole process."""

import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import lmadapt_torch
from benchmarks.harness import (
    LMADAPT,
    SPEED,
    against,
    arguments,
    corpora,
    have,
    in_turns,
    lmplz,
    part,
    run,
    side_by_side,
    split_books,
    table,
    texts,
)

DEV_SENTENCES = 5000


def loading(text: Path, folder: Path, device: str) -> Iterator[list[str]]:
    """Our files are sorted by their first words, and KenLM's by their last."""
    arpa = folder / "books.arpa"

    def row(writer: str) -> list[str]:
        call = f"import lmadapt_torch as l; l.load({str(arpa)!r}, device={device!r})"
        ours, theirs = in_turns(
            lambda: run(sys.executable, "-c", call).seconds,
            lambda: run(sys.executable, "-c", f"import kenlm; kenlm.Model({str(arpa)!r})").seconds,
        )
        arpa.unlink()
        return against(f"5-gram: load {writer} ARPA file", ours, "`kenlm` module", theirs)

    lmadapt_torch.train(text, config="static", order=5, device=device).export(arpa)
    yield row("our")
    if have("lmplz"):
        lmplz(text, arpa)
        yield row("`lmplz`'s")


def mixing(text: Path, held_out: list[str], folder: Path, device: str) -> Iterator[list[str]]:
    """4-grams of the two halves of the corpus, over one vocabulary."""
    lines = text.read_text().splitlines()
    words = folder / "words.txt"
    dev = folder / "dev.txt"
    words.write_text("\n".join(sorted({word for line in lines for word in line.split()})))
    dev.write_text("".join(f"<s> {line} </s>\n" for line in held_out[:DEV_SENTENCES]))
    paths = [folder / "first.arpa", folder / "second.arpa"]
    half = len(lines) // 2
    for path, share in zip(paths, (lines[:half], lines[half:]), strict=True):
        settings = {"vocabulary.file": str(words)}
        lmadapt_torch.train(share, config="static", order=4, set=settings, device=device).export(
            path
        )
    weights = folder / "weights"
    weights.write_text("LMINTERPOLATION 2\n" + "".join(f"0.5 {path}\n" for path in paths))
    mixed = run(
        *LMADAPT, "mix", *paths, "--dev", dev, "-o", folder / "mixed.arpa", "--device", device
    )
    call = f"l.mix({list(map(str, paths))}, dev={str(dev)!r}, device={device!r})"
    in_memory = run(sys.executable, "-c", f"import lmadapt_torch as l; {call}")
    peer = None
    if have("irstlm"):
        peer = run("irstlm", "interpolate-lm", weights, folder / "fitted", f"--learn={dev}").seconds
    yield against(
        "two 4-grams: load, fit weights, merge", in_memory.seconds, "IRSTLM, weights only", peer
    )
    yield against("two 4-grams: the same, and write", mixed.seconds, "IRSTLM, weights only", peer)


def exporting(data: Path, folder: Path, device: str) -> Iterator[list[str]]:
    train, dev, test = (part(data, "wikitext2", name) for name in ("train", "dev", "test"))
    model, static, notes, out = (folder / name for name in ("model", "static.arpa", "notes", "out"))
    trained = lmadapt_torch.train(train, dev=dev, set={"mixer.protocols": ["given"]}, device=device)
    trained.save(model)
    trained.export(static)
    notes.write_text(texts(test)[0])
    for name, source in {"a model": model, "an ARPA file": static}.items():
        command = partial(run, *LMADAPT, "export", source, "-o", out, "--device", device)
        call = partial(lmadapt_torch.load(source, device=device).export, out)
        for timed, plain, adapted in [
            ("the command", command, partial(command, "--adapt-to", notes)),
            ("`export` alone", call, partial(call, adapt_to=notes)),
        ]:
            times = side_by_side(plain, adapted, rounds=3)
            yield [name, timed, *(f"{t:.1f} s" for t in times), f"{times[1] / times[0]:.1f}x"]


def main() -> None:
    options = arguments(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        device = options.device
        text, held_out = split_books(options.data, folder)
        table(SPEED, [*loading(text, folder, device), *mixing(text, held_out, folder, device)])
        (name,) = corpora(options.data, "wikitext2")
        header = [f"export of {name}, from", "timed", "static", "adapted", "ratio"]
        table(header, exporting(options.data, folder, device))


if __name__ == "__main__":
    main()
