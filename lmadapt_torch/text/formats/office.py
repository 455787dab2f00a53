"""The text of Word, PowerPoint and PDF files. Their libraries come with the `notes` extra."""

import logging
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import Any

from lmadapt_torch.errors import LmadaptError, NotTextError, import_extra
from lmadapt_torch.files import TextFile
from lmadapt_torch.files.compression import open_input
from lmadapt_torch.limits import MAX_DOCUMENT_BYTES, MAX_XML_BYTES

_WORD = "{http://schemas.openxmlformats.org/wordprocessingml/2006/main}"
_DRAWING = "{http://schemas.openxmlformats.org/drawingml/2006/main}"
_EDGE_LINES = 2
_FURNITURE = re.compile(
    r"(?i)\s*((page )?\d+( ?(/|of) ?\d+)?|\S+://\S+ \d+/\d+|\d+[/.]\d+[/.]\d+,? \d+:\d+.*)\s*"
)
_FALLBACK = "{http://schemas.openxmlformats.org/markup-compatibility/2006}Fallback"


def docx_text(file: TextFile) -> str:
    """With its tables and text boxes."""
    with _opened(file.path, "docx", "Word") as (docx, source):
        return _paragraphs(docx.Document(source).element.body, _WORD)


def pptx_text(file: TextFile) -> str:
    """With its tables and the speaker's notes."""
    with _opened(file.path, "pptx", "PowerPoint") as (pptx, source):
        pages = []
        for slide in pptx.Presentation(source).slides:
            pages += [slide, slide.notes_slide] if slide.has_notes_slide else [slide]
        return "\n".join(_paragraphs(page.element, _DRAWING) for page in pages)


def pdf_text(file: TextFile) -> str:
    with _opened(file.path, "pypdf", "PDF") as (pypdf, source):
        logging.getLogger("pypdf").setLevel(logging.ERROR)
        reader = pypdf.PdfReader(source)
        if reader.is_encrypted and not reader.decrypt(""):
            raise NotTextError(f"{file.path} needs a password. Save a copy without one.")
        text = _without_furniture(
            [page.extract_text().strip().split("\n") for page in reader.pages]
        )
    if not text.strip():
        raise NotTextError(
            f"{file.path} has no text, so it may be a scan. Run it through OCR first."
        )
    return text


def _without_furniture(pages: list[list[str]]) -> str:
    """Less page numbers, the date of printing, and headers and footers that most pages repeat."""

    def edges(lines: list[str]) -> set[str]:
        return {*lines[:_EDGE_LINES], *lines[-_EDGE_LINES:]}

    counts = Counter(line for lines in pages for line in edges(lines))
    repeated = {line for line, count in counts.items() if count > max(2, len(pages) / 2)}
    dropped = repeated | set(filter(_FURNITURE.fullmatch, counts))
    return "\n".join(line for lines in pages for line in lines if line not in dropped)


def _paragraphs(root: Any, namespace: str) -> str:
    for copy in list(root.iter(_FALLBACK, f"{_DRAWING}fld")):  # repeated boxes; slide numbers
        copy.clear()
    marks = {"p": "\n\n", "br": "\n", "tab": " ", "noBreakHyphen": "-"}
    nodes = root.iter(*(namespace + name for name in ("t", *marks)))
    return "".join(marks.get(node.tag.removeprefix(namespace), node.text or "") for node in nodes)


@contextmanager
def _opened(path: Path, module: str, kind: str) -> Iterator[tuple[Any, BytesIO]]:
    library = import_extra(module, "notes", f"reading {path}")
    with open_input(path) as file:
        source = BytesIO(
            b"".join(islice(iter(partial(file.read, 1 << 20), b""), (MAX_DOCUMENT_BYTES >> 20) + 1))
        )
    try:
        _check_size(path, source, is_archive=kind != "PDF")
        yield library, source
    except (LmadaptError, MemoryError):
        raise
    except Exception as error:  # the libraries raise many kinds for a damaged file
        raise LmadaptError(f"{path} cannot be read as a {kind} file: {str(error)[:120]}") from error


def _check_size(path: Path, source: BytesIO, is_archive: bool) -> None:
    """`zipfile` never unpacks a member past the size that it declares."""
    members = zipfile.ZipFile(source).infolist() if is_archive else []
    total = max(len(source.getbuffer()), sum(member.file_size for member in members))
    xml = sum(member.file_size for member in members if member.filename.endswith((".xml", ".rels")))
    if total > MAX_DOCUMENT_BYTES or xml > MAX_XML_BYTES:
        raise LmadaptError(
            f"{path} unpacks past the limit of {MAX_DOCUMENT_BYTES >> 20} MiB, or of "
            f"{MAX_XML_BYTES >> 20} MiB of XML."
        )
