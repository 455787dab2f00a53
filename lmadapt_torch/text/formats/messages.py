"""The text of e-mails and calendar invitations."""

import email
import email.policy
import re
from email.utils import getaddresses

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import TextFile
from lmadapt_torch.text.formats.markup_text import visible_text

_PROPERTY = re.compile(r'([A-Za-z-]+)((?:;(?:[^:"]|"[^"]*")*)?):(.*)')
_COMMON_NAME = re.compile(r';CN=(?:"([^"]*)"|([^;]*))', re.IGNORECASE)
_TEXT_PROPERTIES = ("SUMMARY", "DESCRIPTION", "LOCATION", "COMMENT")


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
