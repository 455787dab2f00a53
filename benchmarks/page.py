"""The results page. What stands between `<!-- NAME -->` and `<!-- end -->` is a benchmark's."""

import re

from benchmarks.harness import PAPER, SPEED, markdown

NAMES = [
    *("estimation", "arpa_speed", "adapted_speed", "lda", "mixture_speed", "rescoring_speed"),
    *("reranking_speed", "maxent_speed", "host_share", "bounded_memory", "ranks", "penn_treebank"),
    *("adaptation", "rankers", "arpa_quality", "topic_systems", "rescoring", "maxent", "reranking"),
    *("decoding", "decoding_speed", "presets", "lattices", "exports", "transcription"),
    *("whisper", "phrase_lists", "talks", "talks_with_notes", "long_recordings"),
    *("correcting", "correcting_speed", "correction_learners", "archives", "archive_speed"),
    *("sparse_lda", "topic_counts"),
]
# These gather rows from all benchmarks. A last column says whose each row is.
SUMMARIES = {"speeds": SPEED, "papers": PAPER}


def recorded(page: str, name: str, output: str, hardware: str) -> str:
    """The page, with a benchmark's output in the place of its last."""
    gathered, paragraphs = {"speeds": [], "papers": []}, []
    for paragraph in output.strip().split("\n\n"):
        header, *rows = _cells(paragraph) or [None]
        summary = next((key for key, columns in SUMMARIES.items() if columns == header), None)
        if summary is None:
            paragraphs.append(paragraph)
        else:
            gathered[summary] += rows
    for summary, new in gathered.items():
        rows = [row for row in summary_rows(page, summary) if row[-1] != f"`{name}`"]
        rows += [[*row, f"`{name}`"] for row in new]
        rows.sort(key=lambda row: NAMES.index(row[-1].strip("`")))
        page = _filled(page, summary, markdown([*SUMMARIES[summary], "benchmark"], rows))
    return _with_hardware(_filled(page, name, "\n\n".join(paragraphs)), name, hardware)


def _with_hardware(page: str, name: str, hardware: str) -> str:
    """One row for each machine, with the benchmarks whose figures are from it."""
    machines = {}
    for machine, listed in summary_rows(page, "hardware"):
        machines |= dict.fromkeys(NAMES if listed == "all" else re.findall(r"\w+", listed), machine)
    machines[name], rows = hardware, {}
    for each in filter(machines.__contains__, NAMES):
        rows.setdefault(machines[each], []).append(f"`{each}`")
    cells = [
        [key, "all" if len(own) == len(NAMES) else ", ".join(own)] for key, own in rows.items()
    ]
    return _filled(page, "hardware", markdown(["hardware", "benchmarks"], cells))


def summary_rows(page: str, name: str) -> list[list[str]]:
    return _cells(_place(page, name)[1])[1:]


def _place(page: str, name: str) -> re.Match[str]:
    found = re.search(f"<!-- {name} -->(.*?)<!-- end -->", page, re.DOTALL)
    if found is None:
        raise SystemExit(f"The results page has no place marked <!-- {name} -->.")
    return found


def _filled(page: str, name: str, text: str) -> str:
    start, end = _place(page, name).span(1)
    return page[:start] + (f"\n\n{text}\n\n" if text else "") + page[end:]


def _cells(text: str) -> list[list[str]]:
    lines = (line for line in text.splitlines() if line.startswith("| "))
    return [[cell.strip() for cell in line[1:-1].split("|")] for line in lines]
