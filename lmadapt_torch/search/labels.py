"""A recogniser's labels, and the text that each one spells."""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import sentencepiece

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import FilePath, TextFile
from lmadapt_torch.files.compression import open_input
from lmadapt_torch.files.hub import hub_folder, is_hub_name
from lmadapt_torch.files.paths import can_be_read_twice, content_suffix, is_folder
from lmadapt_torch.files.strings import string_array
from lmadapt_torch.text.scripts import Case, letter_case
from lmadapt_torch.text.tokenizers import SPACE

# A vocab.json, a tokenizer.json, their folder or its name on the hub, a SentencePiece model, or a
# list with a label on each line; or the labels themselves.
LabelSource = FilePath | Sequence[str] | Mapping[str, int]

_BLANKS = ("<blank>", "<blk>", "<ctc_blank>", "[blank]", "<pad>", "[pad]", "<eps>", "<epsilon>", "")
_PLAIN_BLANKS = ("_", "∅")  # only if no label has one of the names above
_SPACES = ("|", "<space>", "[space]", "<sp>")
_SPECIAL = re.compile(r"<[^<>]+>|\[[^\[\]]+\]|#\d+|▁?⁇▁?")  # #0 is Kaldi's, and ⁇ pyctcdecode's
_IN_A_FOLDER = ("vocab.json", "tokenizer.json")  # the first that is there
_FILE_SUFFIXES = (".json", ".txt", ".model", ".vocab")
# GPT-2 writes each byte that is not printable as a letter from 256 on.
_PRINTABLE = [*range(33, 127), *range(161, 173), *range(174, 256)]
_GPT2_BYTES = dict(enumerate(sorted(set(range(256)) - set(_PRINTABLE)), 256))
_BYTE = re.compile(r"<0x([0-9A-F]{2})>")


@dataclass(frozen=True, eq=False)
class Labels:
    names: tuple[str, ...]
    spellings: tuple[bytes, ...]  # UTF-8, with a space between words; empty for special labels
    blank: int | None  # None if no label is known to be the blank
    source: str = "the given labels"
    piece_model: bytes | None = None  # the SentencePiece model that they came from
    first_piece: int = 0  # 1 if a blank was put before them

    @staticmethod
    def of(names: Sequence[str], source: str, blank: str | int | None = None) -> "Labels":
        if len(names) < 2 or not all(isinstance(name, str) for name in names):
            raise LmadaptError(f"{source}: expected two or more labels, each a string.")
        if str(blank) == str(len(names)) and blank not in names:  # the column after them all
            return Labels.of(names, source).with_blank_at(len(names))
        number = _named_blank(names) if blank is None else _given_blank(names, blank, source)
        spellings = [b"" if n == number else text for n, text in enumerate(spellings_of(names))]
        return Labels(tuple(names), tuple(spellings), number, source)

    def __len__(self) -> int:
        return len(self.names)

    def with_blank_at(self, column: int) -> "Labels":
        """Inserts a blank, for a recogniser whose list leaves the blank out."""
        names = (*self.names[:column], "<blank>", *self.names[column:])
        spellings = (*self.spellings[:column], b"", *self.spellings[column:])
        return replace(
            self, names=names, spellings=spellings, blank=column, first_piece=int(not column)
        )

    def with_added(self, words: Mapping[int, str]) -> "Labels":
        """A tokenizer's added tokens, by id, spell these texts. The blank still spells nothing."""
        spellings = list(self.spellings)
        for number, text in words.items():
            if number < len(self) and number != self.blank:
                spellings[number] = text.replace(SPACE, " ").encode()
        return replace(self, spellings=tuple(spellings))

    def cut_to(self, width: int) -> "Labels":
        """Drops the labels past the scores' last column, if those are all special tokens."""
        is_spare = not any(self.spellings[width:]) and (self.blank or 0) < width
        if width >= len(self) or not is_spare:
            return self
        return replace(self, names=self.names[:width], spellings=self.spellings[:width])

    @cached_property
    def case(self) -> Case | None:
        return letter_case(string_array(text.decode(errors="ignore") for text in self.spellings))

    @cached_property
    def letters(self) -> frozenset[str] | None:
        """The characters that the labels can write. None for bytes, which can write anything."""
        letters = frozenset("".join(text.decode(errors="replace") for text in self.spellings))
        return None if "\ufffd" in letters else letters

    @cached_property
    def marks_words(self) -> bool:
        return any(b" " in text for text in self.spellings)


def read_labels(
    source: LabelSource | Labels, blank: str | int | None = None, encoding: str | None = None
) -> Labels:
    if isinstance(source, Labels):
        return source
    if isinstance(source, Mapping):
        name = "the given labels"
        values = _unwrapped(source, name)
        return Labels.of(values if isinstance(values, list) else _by_id(values, name), name, blank)
    if not isinstance(source, str | os.PathLike):
        return Labels.of(list(source), "the given labels", blank)
    path = Path(source)
    if is_hub_name(path, _FILE_SUFFIXES):
        path = hub_folder(path, [*_IN_A_FOLDER, "added_tokens.json"])
    if is_folder(path):  # of a Hugging Face model
        path /= next((name for name in _IN_A_FOLDER if (path / name).exists()), _IN_A_FOLDER[0])
    if (pieces := _piece_model(path)) is not None:
        processor = sentencepiece.SentencePieceProcessor(model_proto=pieces)
        names = processor.id_to_piece(list(range(len(processor))))
        return replace(Labels.of(names, str(path), blank), piece_model=pieces)
    text = TextFile(path, encoding).read().data.decode()
    is_json = content_suffix(path) == ".json" or re.match(r'\s*[{\[]\s*"', text)
    if is_json:
        return _of_json(text, path, blank)
    return Labels.of(_of_lines(text, path), str(path), blank)


def added_text(content: str, is_special: bool) -> str:
    """What a tokenizer's added token spells. Time stamps and the like are often not marked."""
    return "" if is_special or re.fullmatch(r"<\|.*\|>", content) else content


def _piece_model(path: Path) -> bytes | None:
    if not can_be_read_twice(path):
        return None
    with open_input(path) as file:
        data = file.read()
    if not data:
        return None
    try:
        sentencepiece.SentencePieceProcessor().load_from_serialized_proto(data)
    except (RuntimeError, ValueError):
        return None
    return data


def _of_json(text: str, path: Path, blank: str | int | None) -> Labels:
    """A tokenizer.json; or a list, or ids by label, with any added_tokens.json beside it."""
    try:
        values = json.loads(text)
        if isinstance(values, dict) and isinstance(values.get("added_tokens"), list):
            return _of_tokenizer(values, str(path), blank)
        values = _unwrapped(values, str(path))
        if isinstance(values, dict) and (added := path.with_name("added_tokens.json")).is_file():
            values |= json.loads(TextFile(added).read().data)
    except (ValueError, TypeError, RecursionError) as error:
        raise LmadaptError(f"{path}: this is not valid JSON ({error}).") from error
    names = values if isinstance(values, list) else _by_id(values, str(path))
    return Labels.of(names, str(path), blank)


def _of_tokenizer(values: dict[str, Any], source: str, blank: str | int | None) -> Labels:
    try:
        vocabulary = values["model"]["vocab"]
        if isinstance(vocabulary, list):  # A unigram model has pairs of a piece and its score.
            vocabulary = {piece: number for number, (piece, _) in enumerate(vocabulary)}
        added = values["added_tokens"]
        ids = vocabulary | {each["content"]: each["id"] for each in added}
        words = {each["id"]: added_text(each["content"], each["special"]) for each in added}
    except (KeyError, ValueError, TypeError) as error:
        raise LmadaptError(f"{source}: this is not a whole tokenizer.json.") from error
    labels = Labels.of(_by_id(ids, source), source, blank)
    # A CTC tokenizer may list its mark between words as an added token.
    return labels.with_added({n: text for n, text in words.items() if labels.spellings[n] != b" "})


def _unwrapped(values: Any, source: str) -> Any:
    """The labels of pyctcdecode's alphabet.json, or those that are nested under one language."""
    if not isinstance(values, Mapping) or not values:
        return values
    if isinstance(values.get("labels"), list):
        return values["labels"]
    if not all(isinstance(each, Mapping) for each in values.values()):
        return values
    if len(values) > 1:
        raise LmadaptError(
            f"{source} has the labels of {len(values):,} languages, such as '{min(values)}'. Save "
            "the one that you need as a file of its own."
        )
    return next(iter(values.values()))


def _of_lines(text: str, path: Path) -> list[str]:
    """A label on each line, where a space is one too; or `LABEL ID`, as in k2's tokens.txt."""
    if not text.strip("\n"):
        return []
    lines = text.removesuffix("\n").split("\n")
    if lines.count("") > 1 or (not lines[-1] and _named_blank(lines[:-1]) is not None):
        lines = text.rstrip("\n").split("\n")
    pairs = [re.fullmatch(r"(.+?)[ \t]+(\d+)\s*", line) for line in lines]
    if all(pairs):
        ids = {pair[1]: int(pair[2]) for pair in pairs if pair}
        names = _by_id(ids, str(path))
        return [name for name in names if not re.fullmatch(r"#\d+", name) or "#0" not in ids]
    return [line.partition("\t")[0].strip(" ") or line[:1] for line in lines]


def _by_id(ids: Any, source: str) -> list[str]:
    if not isinstance(ids, Mapping) or not all(isinstance(n, int) for n in ids.values()):
        raise LmadaptError(
            f"{source}: expected an id for each label, as in a vocab.json of one language."
        )
    if missing := set(range(len(ids))) - set(ids.values()):
        raise LmadaptError(f"{source}: the ids must run from 0, but no label has {min(missing)}.")
    return sorted(ids, key=ids.__getitem__)


def _named_blank(names: Sequence[str]) -> int | None:
    lower = [name.lower() for name in names]
    at_ends = ["-"] if "-" in (lower[0], lower[-1]) else []
    return next(
        (lower.index(name) for name in (*_BLANKS, *_PLAIN_BLANKS, *at_ends) if name in lower), None
    )


def _given_blank(names: Sequence[str], blank: str | int, source: str) -> int:
    if blank in names:
        return names.index(blank)
    if re.fullmatch(r"-?\d+", str(blank)) and -len(names) <= int(blank) < len(names):
        return int(blank) % len(names)
    raise LmadaptError(f"{source} has no label '{blank}' to be the blank. Give its name or number.")


def spellings_of(names: Sequence[str]) -> Iterator[bytes]:
    """What each label spells.

    It knows the marks of SentencePiece (▁a), WordPiece (##a) and subword-nmt (a@@, a</w>), and
    GPT-2's letters for bytes (Ġa).
    """
    of_bytes = "Ġ" in names and any(name.startswith("Ġ") and name[1:].isalpha() for name in names)
    has_space = any(" " in name or SPACE in name for name in names)
    wordpiece = any(name.startswith("##") and len(name) > 2 for name in names) and not has_space
    joined = any(name.endswith("@@") and len(name) > 2 for name in names) and not has_space
    for name in names:
        if of_bytes:
            text = re.sub(rb"\s", b" ", name.translate(_GPT2_BYTES).encode("latin-1", "ignore"))
            yield b"" if re.fullmatch(r"<\|.*\|>|</?\w+>", name) else text
        elif name.lower() in _SPACES and not (has_space and name == "|"):
            yield b" "
        elif byte := _BYTE.fullmatch(name):
            yield bytes.fromhex(byte[1])
        elif _SPECIAL.fullmatch(name) and name != "</w>":
            yield b""
        elif wordpiece:
            yield (name[2:] if name.startswith("##") else f" {name}").encode()
        elif joined:
            yield (name[:-2] if name.endswith("@@") else f"{name} ").encode()
        else:
            yield re.sub(rf"{SPACE}|</w>$|\s", " ", name).encode(errors="replace")
