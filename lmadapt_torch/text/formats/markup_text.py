"""The visible text of HTML and Markdown.

Nothing that they refer to is fetched, and nothing is run.
"""

import re
from html.parser import HTMLParser

from markdown_it import MarkdownIt

from lmadapt_torch.files import TextFile
from lmadapt_torch.files.paths import can_be_read_twice

_HIDDEN = {"script", "style", "template", "noscript", "svg", "pre", "nav", "xml"}
_INLINE = {
    "a", "abbr", "b", "big", "cite", "code", "del", "em", "font", "i", "ins", "kbd", "mark", "q",
    "s", "small", "span", "strong", "sub", "time", "tt", "u", "var", "wbr",
}  # fmt: skip
_FRONT_MATTER = re.compile(r"\A---\n(?:\w+:.*\n|\s.*\n)+---\n")


class _VisibleText(HTMLParser):
    """Any tag that is not inline ends a paragraph."""

    def __init__(self, keeps_lines: bool) -> None:
        super().__init__()
        self.parts: list[str] = []
        self._hidden, self._keeps_lines = 0, keeps_lines

    def handle_starttag(self, tag: str, attrs: object) -> None:
        self._hidden += tag in _HIDDEN
        self.parts.append("" if tag in _INLINE else "\n" if tag == "br" else "\n\n")

    def handle_endtag(self, tag: str) -> None:
        self._hidden = max(0, self._hidden - (tag in _HIDDEN))
        self.parts.append("" if tag in _INLINE or tag == "br" else "\n\n")

    def handle_data(self, data: str) -> None:
        if not self._hidden:
            self.parts.append(data if self._keeps_lines else data.replace("\n", " "))


def html_text(file: TextFile) -> str:
    if file.encoding is None and can_be_read_twice(file.path):
        data = file.read_undecoded()
        declared = re.search(rb"""(?i)<meta[^>]*charset=["']?([\w-]+)""", data[:4096])
        if declared and data.decode(errors="replace").encode() != data:
            file = TextFile(file.path, declared[1].decode(), compose=file.compose)
    return _visible(file.read().data.decode(), keeps_lines=False)


def markdown_text(file: TextFile) -> str:
    """Line ends are kept, as people write one name on each line without any list marks."""
    source = _FRONT_MATTER.sub("", file.read().data.decode())
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"]).disable("code")
    return _visible(parser.render(source), keeps_lines=True)


def _visible(html: str, keeps_lines: bool) -> str:
    parser = _VisibleText(keeps_lines)
    parser.feed(html)
    parser.close()
    return "".join(parser.parts)
