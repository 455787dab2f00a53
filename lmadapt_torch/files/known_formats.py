"""Formats that are known to be no corpus, so that none is taken for prose."""

import re
from collections.abc import Sequence
from pathlib import Path

from lmadapt_torch.errors import NotTextError
from lmadapt_torch.files.paths import AUDIO_SUFFIXES, content_suffix

SAMPLE_BYTES = 1 << 12
_BY_NAME_ONLY = rb"(?!)"  # a pattern that never matches
# By key: what to call it, its suffixes, and a pattern of how it starts.
_FORMATS: dict[str, tuple[str, str, bytes]] = {
    "arpa": (
        "an ARPA language model",
        ".arpa",
        rb"[^\\]*+\\data\\\s*\n\s*ngram\b",
    ),
    "counts": ("a file of n-gram counts", ".counts .count", rb"(?:[^\t\n]++\t\d+\n){3,}[^\n]*\Z"),
    "kenlm": ("a binary model of KenLM", "", rb"mmap lm http"),
    "slf": ("an HTK lattice", ".slf .lat", rb"(?:(?:#|\w+=)[^\n]*\n)*I=\d"),
    "mlf": ("an HTK label file", ".mlf", rb"#!MLF!#"),
    "nbest": (
        "N-best lists",
        "",
        rb"NBestList[12]\.0\n|\d+ \|\|\| [^\n]* \|\|\| [^\n]* \|\|\| -?\d",
    ),
    "rttm": ("an RTTM file of speakers", ".rttm", rb"(?:SPEAKER|SPKR-INFO) \S+ \d+ \S+ \S+ <NA>"),
    "textgrid": ("a Praat TextGrid", ".textgrid", rb'File type = "ooTextFile'),
    "conllu": (
        "a CoNLL-U treebank",
        ".conllu .conll",
        rb"(?:#[^\n]*\n)*1(?:-\d)?(?:\t[^\t\n]+){9}\n",
    ),
    "subtitles": (
        "subtitles other than SRT or WebVTT",
        ".ass .ssa .sbv .sub .lrc .ttml .dfxp .scc .stl .eaf",
        rb"\[Script Info\]"  # SubStation Alpha
        rb"|\d+:\d\d:\d\d\.\d+,\d+:\d\d:\d\d\.\d+\n"  # SubViewer
        rb"|\[\d\d:\d\d[.:\d]*\][^\n]*\n\[\d",  # LRC
    ),
    "html": (
        "an HTML page",
        ".html .htm .xhtml",
        rb"(?i:\s*(?:<\?xml[^>]*>\s*)?<(?:!doctype html|html)\b)",
    ),
    "xml": ("XML", ".xml", rb"\s*<\?xml\b"),
    "rtf": ("an RTF document", ".rtf", rb"\{\\rtf\d"),
    "pdf": ("a PDF file", ".pdf", rb"%PDF-\d"),
    "office": (
        "an office document",
        ".docm .dotx .pptx .pptm .ppsx .ppsm .potx .xlsx .xlsm .xltx .doc .ppt .pps .xls "
        ".odt .odp .ods .pages .key .numbers .epub",
        _BY_NAME_ONLY,
    ),
    "archive": ("an archive", ".zip .tar .tgz .7z .rar .zst", _BY_NAME_ONLY),
    "image": ("a picture", ".png .jpg .jpeg .gif .tif .tiff .bmp .webp .heic .svg", _BY_NAME_ONLY),
    "audio": ("a recording", " ".join(AUDIO_SUFFIXES), _BY_NAME_ONLY),
    "media": (
        "a recording",
        ".3g2 .3ga .3gp .aac .ac3 .aifc .amr .ape .asf .au .avi .awb .caf .dss .eac3 .flv .m2ts "
        ".m4b .m4v .mka .mkv .mov .mp2 .mp4 .mpeg .mpg .mpga .mts .mxf .ogv .qta .rf64 .spx .ts "
        ".vob .w64 .wave .weba .webm .wma .wmv .wv",
        _BY_NAME_ONLY,
    ),
}
_BY_SUFFIX = {
    suffix: key for key, (_, suffixes, _) in _FORMATS.items() for suffix in suffixes.split()
}
_STARTS = re.compile(
    b"|".join(b"(?P<%s>%s)" % (key.encode(), form[2]) for key, form in _FORMATS.items())
)


def foreign_format(path: Path, data: bytes = b"") -> str | None:
    """Tells a format that cannot be read, by the name, or else by the start of the contents."""
    found = _STARTS.match(data, 0, SAMPLE_BYTES) if data else None
    return _BY_SUFFIX.get(content_suffix(path)) or (found.lastgroup if found else None)


def refuse_known_format(
    path: Path, data: bytes = b"", allowed: Sequence[str] = (), remedy: str = ""
) -> None:
    if (key := foreign_format(path, data)) is not None and key not in allowed:
        raise NotTextError(
            f"{path} is {_FORMATS[key][0]}, and not text that can be read here.{remedy}"
        )


def is_media(path: Path) -> bool:
    """Whether it is named as audio or video that FFmpeg reads."""
    return foreign_format(path) in ("audio", "media")
