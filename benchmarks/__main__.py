"""Run the benchmarks, and write their tables and plots into the results page."""

import compileall
import os
import platform
import re
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

from benchmarks.harness import parser
from benchmarks.page import NAMES, recorded

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs/results.md"


def hardware(device: str) -> str:
    listed = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", listed.read_text()) if listed.exists() else None
    parts = [f"{os.cpu_count()} cores of {found[1] if found else platform.machine()}"]
    if device.startswith("cuda"):  # asked in a child, as this process stays small
        question = f"import torch; print(torch.cuda.get_device_name({device!r}))"
        parts.append(subprocess.check_output([sys.executable, "-c", question], text=True).strip())
    return ", ".join([*parts, f"torch {version('torch')}"])


def output_of(name: str, flags: list[object]) -> str | None:
    """What a benchmark prints, which is shown as it comes; or None if it fails."""
    (script,) = ROOT.glob(f"benchmarks/*/{name}.py")
    command, lines = (
        [sys.executable, "-m", f"benchmarks.{script.parent.name}.{name}", *map(str, flags)],
        [],
    )
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, encoding="utf-8") as process:
        for line in process.stdout:
            print(line, end="", flush=True)
            lines.append(line)
    return None if process.returncode else "".join(lines)


def main() -> None:
    arguments = parser(__doc__, output=PAGE.parent)
    arguments.add_argument("names", nargs="*", help=f"only these, of: {' '.join(NAMES)}")
    options = arguments.parse_intermixed_args()
    if unknown := set(options.names) - set(NAMES):
        arguments.error(f"there is no benchmark '{min(unknown)}'. There are: {' '.join(NAMES)}")
    page, machine, failed = options.output / PAGE.name, hardware(options.device), []
    if not page.exists():
        shutil.copy(PAGE, page)
    compileall.compile_dir(ROOT / "lmadapt_torch", quiet=1)  # as an install would
    flags = [options.data, "--device", options.device, "--output", options.output]
    for name in options.names or NAMES:
        print(f"\n## {name}", flush=True)
        if (output := output_of(name, flags)) is None:
            failed.append(name)
            continue
        page.write_text(recorded(page.read_text("utf-8"), name, output, machine), "utf-8")

    from benchmarks.plots import draw

    draw(page.read_text("utf-8"), options.output)
    if failed:
        sys.exit(f"These failed, so {page} keeps their earlier figures: {' '.join(failed)}")


if __name__ == "__main__":
    main()
