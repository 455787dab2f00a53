"""Scoring a large text from file to file, against KenLM's `query`."""

import tempfile
from functools import partial
from pathlib import Path

from benchmarks.harness import (
    LMADAPT,
    SPEED,
    against,
    arguments,
    gigabytes,
    have,
    in_turns,
    lmplz,
    run,
    split_books,
    table,
)

COPIES = (20, 200)


def main() -> None:
    options = arguments(__doc__)
    has_peer = have("lmplz", "build_binary", "query")
    rows = []
    speeds = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        device = ["--device", options.device]
        model = folder / "model"
        binary = folder / "model.bin"
        text = folder / "text.txt"
        books, held_out = split_books(options.data, folder)
        run(*LMADAPT, "train", books, "--config", "static", "--order", 5, "-o", model, *device)
        if has_peer:
            lmplz(books, folder / "model.arpa")
            run("build_binary", folder / "model.arpa", binary)
        for copies in COPIES:
            with text.open("w") as file:
                file.writelines(["\n".join([*held_out, ""])] * copies)
            words = f"{copies * sum(len(line.split()) for line in held_out) / 1e6:.0f}M words"
            commands = [partial(run, *LMADAPT, "score", model, text, *device)]
            if has_peer:
                commands.append(
                    partial(run, "sh", "-c", 'query -v sentence "$0" < "$1"', binary, text)
                )
            rows.append([words, gigabytes(commands[0]().peak_bytes)])
            works = [lambda command=command: command().seconds for command in commands]
            ours, theirs = [*in_turns(*works, rounds=1), None][:2]
            speeds.append(against(f"5-gram: score {words}, file to file", ours, "`query`", theirs))
    table(["`lmadapt score`", "peak memory, less mapped files"], rows)
    table(SPEED, speeds)


if __name__ == "__main__":
    main()
