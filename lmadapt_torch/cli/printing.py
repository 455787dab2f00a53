"""Results, on standard output."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from lmadapt_torch.errors import LmadaptError, escape_controls, logger

if TYPE_CHECKING:
    import pyarrow as pa
    from torch import Tensor

    from lmadapt_torch.tasks.results import Revised

_NUMBERS_A_THREAD = 1 << 17


def print_lines(lines: Iterable[object]) -> None:
    sys.stdout.writelines(f"{line}\n" for line in lines)
    sys.stdout.flush()


def print_numbers(numbers: "Tensor") -> None:
    """One on each line, to six decimals."""
    from lmadapt_torch.files.strings import decimal_lines
    from lmadapt_torch.tensors import map_batches, to_host

    parts = [to_host(part) for part in numbers.cpu().split(_NUMBERS_A_THREAD)]
    sys.stdout.writelines(map_batches(decimal_lines, parts))
    sys.stdout.flush()


def print_json(records: Iterable[Any]) -> None:
    """One line of JSON for each record."""
    print_lines(map(_as_json, records))


def print_listing(rows: Sequence[Any], as_json: bool) -> None:
    """Named tuples, a line each, or as one JSON array."""
    if as_json:
        print_json([[row._asdict() for row in rows]])
    else:
        print_lines(rows)


def print_table(table: "pa.Table", as_json: bool) -> None:
    """A header and rows between tabs, or one JSON array. Fractions have four decimals."""
    rows = table.to_pylist()
    if as_json:
        print_json([rows])
        return

    def cell(value: object) -> str:
        text = f"{value:.4f}" if isinstance(value, float) else escape_controls(str(value))
        return text.replace("\t", "\\t")

    print_lines(["\t".join(table.column_names), *("\t".join(map(cell, r.values())) for r in rows)])


def _as_json(record: Any) -> str:
    """JSON has no infinity, so that is null."""
    try:
        return json.dumps(record, ensure_ascii=False, allow_nan=False)
    except ValueError:
        return _as_json(json.loads(json.dumps(record), parse_constant=lambda _: None))


def print_result(result: Any, as_json: bool) -> None:
    """Prints a result as it describes itself, or the keys of its `as_dict`."""
    print_lines([_as_json(result.as_dict()) if as_json else result])


def log_changes(result: "Revised") -> None:
    """Logs the summary, where standard output holds the transcript."""
    from lmadapt_torch.notes.archive.found import retrieved_summary

    if result.retrieved is not None:
        logger.info(f"retrieved: {retrieved_summary(result.retrieved)}")
    logger.info(f"changes: {result.changes_summary}")
    if result.suggestions_summary is not None:
        logger.info(f"suggestions: {result.suggestions_summary}")


def refuse_failures(failed: Mapping[str, str], kind: str) -> None:
    """Ends with an error if some inputs were left out."""
    if failed:
        raise LmadaptError(f"{len(failed)} {kind}(s) could not be read, such as '{min(failed)}'.")
