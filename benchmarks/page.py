"""Pages of results, made from the records in a folder beside them.

On the project's page, what stands between `<!-- NAME -->` and `<!-- end -->` is a benchmark's.
"""

import re
from collections.abc import Mapping

from benchmarks.catalogue import NAMES
from benchmarks.harness import PAPER, SPEED, markdown
from benchmarks.records import Record, Table

RECORDS = "results"  # the folder
# These gather rows from all benchmarks. A last column says whose each row is.
SUMMARIES = {"speeds": SPEED, "papers": PAPER}
Records = Mapping[str, Record]


def filled_page(page: str, records: Records) -> str:
    """The project's page, with every figure written afresh."""
    for name in NAMES:
        page = _filled(page, name, _own_blocks(records[name]) if name in records else "")
    for summary, header in SUMMARIES.items():
        rows = summary_rows(records, summary)
        page = _filled(page, summary, markdown([*header, "benchmark"], rows))
    return _filled(page, "hardware", _provenance(records))


def plain_page(records: Records, plots: list[str]) -> str:
    """For another folder, with only what was measured into it."""
    parts = ["# Results", _provenance(records), *(f"![{name}]({name})" for name in plots)]
    for record in _in_order(records):
        parts += [f"## {record.benchmark}", *map(_shown, record.blocks)]
    return "\n\n".join(parts) + "\n"


def summary_rows(records: Records, summary: str) -> list[list[str]]:
    return [
        [*row, _link(record)]
        for record in _in_order(records)
        for header, *rows in record.tables()
        if header == SUMMARIES[summary]
        for row in rows
    ]


def _own_blocks(record: Record) -> str:
    blocks = [block for block in record.blocks if block[0] not in SUMMARIES.values()]
    return "\n\n".join([*map(_shown, blocks), f"<sub>From {_link(record)}.</sub>"]) * bool(blocks)


def _provenance(records: Records) -> str:
    rows = []
    for record in _in_order(records):
        commit = (record.commit or "unknown")[:7] + ", changed" * bool(record.uncommitted_changes)
        machine = f"{record.hardware}, torch {record.versions.get('torch', 'absent')}"
        rows.append([_link(record), commit, machine])
    return markdown(["benchmark", "commit", "hardware"], rows)


def _in_order(records: Records) -> list[Record]:
    return [records[name] for name in NAMES if name in records]


def _link(record: Record) -> str:
    return f"[`{record.benchmark}`]({RECORDS}/{record.benchmark}.json)"


def _shown(block: str | Table) -> str:
    return block if isinstance(block, str) else markdown(block[0], block[1:])


def _filled(page: str, name: str, text: str) -> str:
    found = re.search(f"<!-- {name} -->(.*?)<!-- end -->", page, re.DOTALL)
    if found is None:
        raise SystemExit(f"The results page has no place marked <!-- {name} -->.")
    start, end = found.span(1)
    return page[:start] + (f"\n\n{text}\n\n" if text else "") + page[end:]
