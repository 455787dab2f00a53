"""The text of Word, PowerPoint, Excel and PDF files, by the libraries of the `notes` extra."""

import logging
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any

from lmadapt_torch.errors import NotTextError, import_extra
from lmadapt_torch.files import TextFile
from lmadapt_torch.files.compression import unpacked

_WORD = "{http://schemas.openxmlformats.org/wordprocessingml/2006/main}"
_DRAWING = "{http://schemas.openxmlformats.org/drawingml/2006/main}"
_CHART = "{http://schemas.openxmlformats.org/drawingml/2006/chart}"
_OTHER_PARTS = re.compile(
    r"/word/(header|footer|footnotes|endnotes|comments)\d*\.xml|.*/(charts/chart|diagrams/data)\d*\.xml"
)
_EDGE_LINES = 2
_FURNITURE = re.compile(
    r"(?i)\s*((page )?\d+( ?(/|of) ?\d+)?|\S+://\S+ \d+/\d+|\d+[/.]\d+[/.]\d+,? \d+:\d+.*)\s*"
)
_FALLBACK = "{http://schemas.openxmlformats.org/markup-compatibility/2006}Fallback"


def docx_text(file: TextFile) -> str:
    """A Word document's text.

    That takes in its tables, text boxes, headers, footnotes, comments, charts and SmartArt.
    """
    docx = import_extra("docx", "notes", f"reading {file.path}")
    with unpacked(file.path, "Word") as source:
        # Unlike `docx.Document`, this opens templates and files with macros too.
        body = docx.package.Package.open(source).main_document_part
        return "\n".join([_paragraphs(_xml_of(body), _WORD), *_other_parts(body.package)])


def pptx_text(file: TextFile) -> str:
    """A presentation's text, with its tables, charts, SmartArt and the speaker's notes."""
    pptx = import_extra("pptx", "notes", f"reading {file.path}")
    with unpacked(file.path, "PowerPoint") as source:
        pages = []
        # Unlike `pptx.Presentation`, this opens slide shows and templates too.
        presentation = pptx.package.Package.open(source).main_document_part.presentation
        for slide in presentation.slides:
            pages += [slide, slide.notes_slide] if slide.has_notes_slide else [slide]
        texts = [_paragraphs(page.element, _DRAWING) for page in pages]
        return "\n".join([*texts, *_other_parts(presentation.part.package)])


def xlsx_sheets(file: TextFile) -> list[list[list[str]]]:
    """Returns each sheet's rows and columns that have text. A formula counts as its last value."""
    openpyxl = import_extra("openpyxl", "notes", f"reading {file.path}")
    with unpacked(file.path, "spreadsheet") as source:
        with warnings.catch_warnings(action="ignore"):  # of styles that it does not know
            book = openpyxl.load_workbook(source, read_only=True, data_only=True)
        sheets = []
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs declare them wrongly
            rows = [
                {number: str(cell) for number, cell in enumerate(row) if cell is not None}
                for row in filter(any, sheet.iter_rows(values_only=True))
            ]
            columns = sorted(set().union(*rows))
            unescape = openpyxl.utils.escape.unescape  # a carriage return is stored as _x000D_
            sheets.append([[unescape(row.get(number, "")) for number in columns] for row in rows])
        return sheets


def pdf_text(file: TextFile) -> str:
    pypdf = import_extra("pypdf", "notes", f"reading {file.path}")
    with unpacked(file.path, "PDF") as source:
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
    """Drops page numbers and the date of printing. A line that most pages repeat counts once."""

    def edges(lines: list[str]) -> set[str]:
        return {*lines[:_EDGE_LINES], *lines[-_EDGE_LINES:]}

    counts = Counter(line for lines in pages for line in edges(lines))
    repeated = {line for line, count in counts.items() if count > max(2, len(pages) / 2)}
    furniture = set(filter(_FURNITURE.fullmatch, counts))
    dropped = repeated | furniture
    rest = (line for lines in pages for line in lines if line not in dropped)
    return "\n\n".join([*sorted(repeated - furniture), "\n".join(rest)])


def _other_parts(package: Any) -> Iterator[str]:
    """The text of the parts that lie outside the body, or outside the slides."""
    for part in package.iter_parts():
        if _OTHER_PARTS.fullmatch(str(part.partname)):
            root = _xml_of(part)
            labels = root.iterfind(f".//{_CHART}pt/{_CHART}v")
            yield _paragraphs(root, _WORD) + _paragraphs(root, _DRAWING)
            yield from dict.fromkeys(
                each.text for each in labels if re.search(r"[^\W\deE]", each.text or "")
            )


def _xml_of(part: Any) -> Any:
    etree = import_extra("lxml.etree", "notes", "reading an office file")
    return etree.fromstring(part.blob, etree.XMLParser(resolve_entities=False, no_network=True))


def _paragraphs(root: Any, namespace: str) -> str:
    # Boxes that are stored twice, slide numbers, the old place of moved text, and ruby readings.
    for copy in list(root.iter(_FALLBACK, f"{_DRAWING}fld", f"{_WORD}moveFrom", f"{_WORD}rt")):
        copy.clear()
    # The paragraph around a text box goes on after it.
    for box in list(root.iter(f"{_WORD}txbxContent")):
        box.append(box.makeelement(f"{_WORD}p"))
    marks = {"p": "\n\n", "br": "\n", "cr": "\n", "tab": " ", "ptab": " ", "noBreakHyphen": "-"}
    nodes = root.iter(*(namespace + name for name in ("t", *marks)))
    return "".join(marks.get(node.tag.removeprefix(namespace), node.text or "") for node in nodes)
