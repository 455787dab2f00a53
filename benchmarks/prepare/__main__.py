"""Turn a public set's own files, or a corpus of yours, into the layout that the benchmarks read."""

import argparse
import sys
from pathlib import Path

from benchmarks.prepare import earnings21, librispeech, own_corpus, ptb, reuters, wikitext2
from benchmarks.prepare.layout import PreparationError
from lmadapt_torch import LmadaptError

SETS = {
    "ptb": ptb,
    "wikitext2": wikitext2,
    "reuters": reuters,
    "librispeech": librispeech,
    "earnings21": earnings21,
    "own": own_corpus,
}


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.prepare", description=__doc__)
    choices = parser.add_subparsers(required=True, metavar="SET")
    for name, module in SETS.items():
        summary = module.__doc__.splitlines()[0]
        own = choices.add_parser(name, help=summary, description=module.__doc__)
        own.add_argument("source", type=Path, help="the files, unpacked")
        own.add_argument("data", type=Path, help="the folder to write in")
        own.set_defaults(prepare=module.prepare)
        if hasattr(module, "add_options"):
            module.add_options(own)
    options = vars(parser.parse_args(words))
    if not options["source"].exists():
        sys.exit(f"There is no {options['source']}.")
    try:
        options.pop("prepare")(**options)
    except (PreparationError, LmadaptError, OSError) as error:
        sys.exit(f"The data cannot be prepared: {error}")


if __name__ == "__main__":
    main()
