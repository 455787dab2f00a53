"""Run the benchmarks. Each run is saved as JSON, and a page of results is made from those files."""

import argparse
import compileall
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

from benchmarks.catalogue import FOR_ANY_CORPUS, NAMES, ON_ANY_MACHINE, missing
from benchmarks.harness import HOW_TO_PREPARE, ROOT, is_own_corpus, output_folder
from benchmarks.page import RECORDS, filled_page, plain_page
from benchmarks.records import blank_record, blocks_of, load_records
from benchmarks.scale.scale import add_sizes

DOCS = ROOT / "docs"
ELSEWHERE = Path("benchmark-results")


def parsed_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("data", nargs="?", help="a folder that benchmarks.prepare has filled")
    parser.add_argument("names", nargs="*", help=f"only these, of: {' '.join(NAMES)}")
    parser.add_argument("--quick", action="store_true", help="a short run that needs no data")
    parser.add_argument("--scale", action="store_true", help="large jobs that need no data")
    add_sizes(parser)
    parser.add_argument("--page", action="store_true", help="only make the page again")
    parser.add_argument("--device", default="cpu")
    parser.add_argument(
        "--output",
        type=Path,
        help=f"the folder to write in; by default docs, or {ELSEWHERE} for --quick, --scale, "
        "another device, or a corpus of your own",
    )
    options = parser.parse_intermixed_args()
    if sum([options.quick, options.scale, options.page, options.data is not None]) != 1:
        parser.error("give one of a data folder, --quick, --scale and --page.")
    if (options.words or options.mixture_words) and not options.scale:
        parser.error("--words and --mixture-words go with --scale.")
    if options.data is not None and not Path(options.data).is_dir():
        parser.error(f"there is no folder {options.data}. {HOW_TO_PREPARE}")
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"there is no benchmark '{min(unknown)}'. There are: {' '.join(NAMES)}")
    options.data = Path(options.data or ".").resolve()
    is_own = is_own_corpus(options.data)
    if options.quick or options.scale:
        options.names = ["quick" if options.quick else "scale"]
    elif not options.page:
        options.names = options.names or (FOR_ANY_CORPUS if is_own else ON_ANY_MACHINE)
    is_ours = not (options.quick or options.scale or is_own) and options.device == "cpu"
    options.output = output_folder(options.output or (DOCS if is_ours else ELSEWHERE))
    return options


def output_of(name: str, flags: list[object]) -> str | None:
    """What a benchmark prints, which is shown as it comes; or None if it fails."""
    (script,) = ROOT.glob(f"benchmarks/*/{name}.py")
    command = [sys.executable, "-m", f"benchmarks.{script.parent.name}.{name}", *map(str, flags)]
    lines = []
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, encoding="utf-8") as process:
        for line in process.stdout:
            print(line, end="", flush=True)
            lines.append(line)
    return None if process.returncode else "".join(lines)


def write_page(folder: Path) -> Path:
    from benchmarks.plots import draw

    records = load_records(folder / RECORDS)
    page = folder / "results.md"
    plots = draw(records, folder)
    if folder == DOCS:
        page.write_text(filled_page(page.read_text("utf-8"), records), "utf-8")
    else:
        page.write_text(plain_page(records, plots), "utf-8")
    return page


def main() -> None:
    options = parsed_arguments()
    compileall.compile_dir(ROOT / "lmadapt_torch", quiet=1)  # as an install would
    flags = [options.data, "--device", options.device, "--output", options.output]
    for flag, n_words in (("--words", options.words), ("--mixture-words", options.mixture_words)):
        flags += [flag, n_words] if n_words else []
    without_data = []
    failed = []
    for name in options.names:
        if absent := missing(name, options.data):
            print(f"{name} is left out: {options.data} has no {', and no '.join(absent)}.")
            without_data.append(name)
            continue
        record = blank_record(name, options.device)
        print(f"\n## {name}", flush=True)
        if (output := output_of(name, flags)) is None:
            failed.append(name)
            continue
        replace(record, blocks=blocks_of(output)).save(options.output / RECORDS)
    if without_data and without_data == options.names:
        sys.exit(f"Nothing was measured. {HOW_TO_PREPARE}")
    print(f"\nThe results are in {write_page(options.output)}.")
    if failed:
        sys.exit(f"These failed, so they keep any earlier figures: {' '.join(failed)}")


if __name__ == "__main__":
    main()
