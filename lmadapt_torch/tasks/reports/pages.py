"""What the report pages share: how much text one holds, and rendering it."""

import math
import re
from base64 import b64encode
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmadapt_torch.errors import escape_controls
from lmadapt_torch.files import open_output
from lmadapt_torch.notes.archive.found import Retrieved, most_used

# A browser is slow past these. The summary and the adapters' table are of the whole text.
MAX_DOCUMENTS = 2000
MAX_TOKENS = 120_000
SHADES = [0.25, 1, 2, 4]  # the bits at which each deeper shade begins


def token_limit(lengths: NDArray[np.int64]) -> int:
    """The most tokens that each document may show, so that all show `MAX_TOKENS` at most."""
    rising = np.sort(lengths)
    room = (MAX_TOKENS - (rising.cumsum() - rising)) // np.arange(len(rising), 0, -1)
    return int(room[rising > room][0]) if (rising > room).any() else MAX_TOKENS


def write_page(
    path: Path,
    template: str,
    title: str,
    summary: object,
    retrieved: Retrieved | None = None,
    script: str | None = None,
    **values: Any,
) -> None:
    """`summary` is a result as it prints itself. The page may run only the named `script`."""
    import jinja2

    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("lmadapt_torch.tasks.reports"),
        autoescape=True,
        finalize=lambda value: _shown(value) if type(value) is str else value,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters["figure"] = lambda value, spec: (
        format(value, spec) if math.isfinite(value) else "–"
    )
    pages.globals["shades"] = SHADES
    code = script and (files(__package__) / "templates" / script).read_text("utf-8")
    page = pages.get_template(template).render(
        values,
        title=title,
        script=code,
        script_hash=code and b64encode(sha256(code.encode()).digest()).decode(),
        summary=str(summary).splitlines(),
        retrieved=most_used(retrieved or {})[:MAX_DOCUMENTS],
    )
    with open_output(path) as file:
        file.write(page.encode(errors="backslashreplace"))


def _shown(text: str) -> str:
    """Spells out control characters, but for the ends of lines."""
    return "\n".join(map(escape_controls, re.split(r"\r*\n|\r", text)))
