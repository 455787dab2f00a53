"""The visible text of HTML, Markdown, e-mails and calendar invitations.

Nothing that they refer to is fetched, and nothing is run.
"""

import email
import email.policy
import re
from collections import Counter
from email.utils import getaddresses
from html.parser import HTMLParser

from markdown_it import MarkdownIt

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import TextFile
from lmadapt_torch.files.paths import can_be_read_twice

_HIDDEN = {"script", "style", "template", "noscript", "svg", "nav", "xml", "rt", "rp"}
_INLINE = {
    "a", "abbr", "b", "big", "cite", "code", "del", "em", "font", "i", "ins", "kbd", "mark", "q",
    "rb", "rp", "rt", "ruby", "s", "small", "span", "strong", "sub", "time", "tt", "u", "var",
    "wbr",
}  # fmt: skip
_VOID = {"br", "hr", "img", "input", "link", "meta", "p", "li", "source", "wbr"}  # need no end tag
_FRONT_MATTER = re.compile(r"\A---\n(?:[\w-]+:.*\n|[ \t-].*\n|\n)+?---\n")
_SETTINGS = re.compile(
    r"(?im)^(?:layout|theme|date|slug|permalink|url|draft|lang|output|format|image|marp):.*$"
)
_KEYS = re.compile(r"(?m)^[\w-]+:|^---$")
_START_TAG = re.compile(r"<([A-Za-z][\w-]*)((?:\s[^<>]*)?)(?<!/)>")

_PROPERTY = re.compile(r'([A-Za-z-]+)((?:;(?:[^:"]|"[^"]*")*)?):(.*)')
_COMMON_NAME = re.compile(r';CN=(?:"([^"]*)"|([^;]*))', re.IGNORECASE)
_TEXT_PROPERTIES = ("SUMMARY", "DESCRIPTION", "LOCATION", "COMMENT")


class _VisibleText(HTMLParser):
    """Any tag that is not inline ends a paragraph."""

    def __init__(self, keeps_lines: bool) -> None:
        super().__init__()
        self.parts: list[str] = []
        self._keeps_lines = keeps_lines
        self._open: Counter[str] = Counter()
        self._opened: tuple[str, object] | None = None  # the last inline tag, with its class
        self._closed: tuple[str, object] | None = None  # that again, if no text has followed it
        self._last_word = ""

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._open[tag] += 1
        if tag in _INLINE:
            self._opened = tag, dict(attrs).get("class")
        else:
            self.parts.append("\n" if tag == "br" else "\n\n")

    def handle_endtag(self, tag: str) -> None:
        self._open[tag] = max(0, self._open[tag] - 1)
        if tag == "ruby":  # its readings need no end tags
            self._open["rt"] = self._open["rp"] = 0
        if tag in _INLINE:
            self._closed = self._opened
            self._opened = None
        elif tag != "br":
            self.parts.append("\n\n")

    def handle_data(self, data: str) -> None:
        is_preformatted = self._open["pre"] > 0
        if any(self._open[tag] for tag in _HIDDEN) or (is_preformatted and self._open["code"]):
            return
        if self._closed is not None and self._closed == self._opened and self._is_next_item(data):
            self.parts.append("\n")
        self.parts.append(data if self._keeps_lines or is_preformatted else data.replace("\n", " "))
        self._last_word = data.rpartition(" ")[2]
        self._closed = None

    def _is_next_item(self, data: str) -> bool:
        """Two like elements that touch are tags or links in a row, or else one word's pieces."""
        if len(self._last_word) < 2 or not data[:1].isalnum():
            return False
        is_link = self._opened is not None and self._opened[0] == "a"
        return is_link or (data[0].isupper() and not self._last_word.isupper())


def html_text(file: TextFile) -> str:
    if file.encoding is None and can_be_read_twice(file.path):
        data = file.read_undecoded()
        declared = re.search(rb"""(?i)<meta[^>]*charset=["']?([\w-]+)""", data[:4096])
        if declared and data.decode(errors="replace").encode() != data:
            file = TextFile(file.path, declared[1].decode(), compose=file.compose)
    return visible_text(file.read().data.decode(), keeps_lines=False)


def markdown_text(file: TextFile) -> str:
    """Line ends are kept, as people write one name on each line without any list marks."""
    source = file.read().data.decode()
    source = _FRONT_MATTER.sub(lambda found: _KEYS.sub("", _SETTINGS.sub("", found[0])), source)
    # What is never closed is no HTML, but a tag that is talked about, or a name in brackets.
    elements = _VOID | set(re.findall(r"</([\w-]+)", source.lower()))
    source = _START_TAG.sub(
        lambda tag: tag[0] if tag[1].lower() in elements else f" {tag[1]}{tag[2]} ", source
    )
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"]).disable("code")
    return visible_text(parser.render(source), keeps_lines=True)


def visible_text(html: str, keeps_lines: bool) -> str:
    parser = _VisibleText(keeps_lines)
    parser.feed(html)
    parser.close()
    return "".join(parser.parts)


def email_text(file: TextFile) -> str:
    """Its subject, the names of its people, and its body. Attachments are not read."""
    try:
        message = email.message_from_bytes(file.read_undecoded(), policy=email.policy.default)
        people = [str(each) for name in ("from", "to", "cc") for each in message.get_all(name, [])]
        subject = str(message.get("subject", ""))
        body = message.get_body(("plain", "html"))
        if body is not None and body.get_content_charset() is None:
            body.set_param("charset", file.encoding or "utf-8")
        text = "" if body is None else body.get_content()
    except (LookupError, ValueError, AttributeError) as error:  # such as an unknown charset
        raise LmadaptError(f"{file.path} cannot be read as an e-mail: {error}.") from error
    if "\ufffd" in text:
        raise LmadaptError(f"{file.path} is not in the encoding that it declares. Save its text.")
    if body is not None and body.get_content_subtype() == "html":
        text = visible_text(text, keeps_lines=False)
    names = [name for name, _ in getaddresses(people)]
    return "\n".join([subject, *names, "", text.replace("\r\n", "\n")])


def calendar_text(file: TextFile) -> str:
    """Each event's title, description, place and people, from an iCalendar file (RFC 5545)."""
    unfolded = re.sub(r"\n[ \t]", "", file.read().data.decode())
    parts: list[str] = []
    for name, parameters, value in _PROPERTY.findall(unfolded):
        parts += map("".join, _COMMON_NAME.findall(parameters))
        if name.upper() in _TEXT_PROPERTIES:
            parts.append(
                re.sub(r"\\(.)", lambda found: "\n" if found[1] in "nN" else found[1], value)
            )
    return "\n".join(parts)
