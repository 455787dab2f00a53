"""Writes reference.md from the docstrings of the public names: `make docs`."""

import inspect
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from docstring_parser import Docstring, DocstringParam, google

import lmadapt_torch
from lmadapt_torch.api.stream import Stream
from lmadapt_torch.corpora.options import Reading
from lmadapt_torch.search import Scorer
from lmadapt_torch.tasks.decode.live import LiveDecoder

OPENING = """# Python reference

`make docs` makes this page from the docstrings. [Python](python.md) is the guide."""
# Of other classes, every method without an underscore is public.
METHODS = {
    Scorer: lambda name: name in ("start", "score", "advance", "reorder", "finish"),
}
MADE_BY_USERS = (lmadapt_torch.Transcriber, lmadapt_torch.topics.LDA)


def entries() -> dict[str, Any]:
    """The functions; then each class, followed by its methods."""
    public = {name: getattr(lmadapt_torch, name) for name in lmadapt_torch.__all__}
    found = {name: each for name, each in public.items() if inspect.isfunction(each)}
    classes = [each for each in public.values() if inspect.isclass(each)]
    for kind in [*classes, Reading, Stream, LiveDecoder, Scorer, lmadapt_torch.topics.LDA]:
        found[kind.__name__] = kind
        is_public = METHODS.get(kind, lambda name: True)
        for name, member in vars(kind).items():
            method = getattr(member, "__func__", member) if kind in MADE_BY_USERS else member
            if inspect.isfunction(method) and not name.startswith("_") and is_public(name):
                found[f"{kind.__name__}.{name}"] = method
    return found


def parameters(entry: Any) -> Mapping[str, inspect.Parameter]:
    if inspect.isclass(entry) and entry not in MADE_BY_USERS:
        return {}
    found = inspect.signature(entry).parameters
    return {name: each for name, each in found.items() if name not in ("self", "cls")}


def arguments(entry: Any, section: str = "param") -> list[DocstringParam]:
    return [each for each in _parsed(entry).params if each.args[0] == section]


def page() -> str:
    found = entries()
    contents = [f"[`{name}`](#{name.lower()})" for name in found if "." not in name]
    parts = [part for name, entry in found.items() for part in _paragraphs(name, entry)]
    return "\n\n".join([OPENING, ", ".join(contents), *parts]) + "\n"


def _parsed(entry: Any) -> Docstring:
    return google.parse(inspect.getdoc(entry))


def _paragraphs(name: str, entry: Any) -> Iterator[str]:
    docstring = _parsed(entry)
    own = parameters(entry)
    yield f"{'###' if '.' in name else '##'} {name}"
    if own or inspect.isfunction(entry):
        plain = [each.replace(annotation=each.empty) for each in own.values()]
        yield f"`{name.rpartition('.')[2]}{inspect.Signature(plain)}`"
    yield _one_line(docstring.description)
    for section, heading in (("param", "argument"), ("attribute", "attribute")):
        if listed := arguments(entry, section):
            rows = (f"| `{each.arg_name}` | {_cell(each.description)} |" for each in listed)
            yield "\n".join([f"| {heading} | meaning |", "|---|---|", *rows])
    if docstring.returns:
        yield f"**Returns:** {_one_line(docstring.returns.description)}"


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _cell(text: str) -> str:
    return _one_line(text).replace("|", "\\|")


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(page(), "utf-8")
