"""How a recogniser's labels spell a model's tokens: words, characters, or the labels themselves."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc
import sentencepiece
import torch
from torch import Tensor

from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files.strings import lower_case, regex_escaped, string_array, to_numpy
from lmadapt_torch.search.labels import Labels
from lmadapt_torch.tensors import extent, from_host, take, to_host
from lmadapt_torch.text import SPECIAL_TOKENS, UNKNOWN, Corpus, Tokenizer, Vocabulary
from lmadapt_torch.text.prefix_tree import spelled_bytes
from lmadapt_torch.text.scripts import Case, letter_case
from lmadapt_torch.text.tokenizers import SPACE

NO_SYMBOL = -1
BOUNDARY = -2
TokenRows = list[list[str]]  # for each label; a space is a boundary

_SPACE_TOKENS = (SPACE, "|", "<space>", "<sp>", "_", "#")
_NEMO_OFFSET = 100  # NeMo's ARPA files write piece i as chr(i + 100)
# Shares of the unigram mass.
_NEARLY_ALL = 0.95
_MOST = 0.8
_HARDLY_ANY = 0.1
_TRACE = 1e-3

NO_BYTE = -1

_PLAIN_LETTERS = str.maketrans({"İ": "i", "ı": "i", "’": "'", "ʼ": "'"})


@dataclass(frozen=True)
class PlainLabels:
    spellings: Corpus  # a document of bytes for each label
    longest: int
    has_letters: Tensor  # [labels] false for punctuation, digits and special labels

    @staticmethod
    def of_spellings(spellings: Sequence[bytes], device: torch.device) -> "PlainLabels":
        """The bytes of a part of a character stay as they are, and count as a letter."""
        texts = [_plain(each.decode(errors="surrogateescape")) for each in spellings]
        encoded = [text.encode(errors="surrogateescape") for text in texts]
        has_letters = [re.search(r"[^\d' ]", text) is not None for text in texts]
        return PlainLabels(
            spellings=spelled_bytes(pa.array(encoded, pa.large_binary()), device),
            longest=max(map(len, encoded)),
            has_letters=from_host(has_letters, device),
        )

    @cached_property
    def lengths(self) -> Tensor:
        """The bytes [labels] that each spells."""
        return self.spellings.offsets.diff()

    def of(self, labels: Tensor) -> Tensor:
        """The bytes [longest, rows] of labels [rows], padded with `NO_BYTE`."""
        starts = take(self.spellings.offsets, labels)
        lengths = take(self.spellings.offsets, labels + 1) - starts
        places = torch.arange(extent(lengths, self.longest), device=labels.device)[:, None]
        is_past = places >= lengths
        symbols = self.spellings.words[(starts + places).masked_fill_(is_past, 0)]
        return symbols.long().masked_fill_(is_past, NO_BYTE)


def _plain(text: str) -> str:
    text = text.translate(_PLAIN_LETTERS).lower()
    text = re.sub(r"^'s$|(?<=\W)'|'(?=\W)", " ", text)  # a possessive, and quotation marks
    return re.sub(" +", " ", "".join(each if _is_spoken(each) else " " for each in text))


def _is_spoken(character: str) -> bool:
    category = unicodedata.category(character)
    return category[0] in "LMN" or category in ("Cs", "Cf") or character == "'"


@dataclass(frozen=True, eq=False)
class Units:
    """Each label as symbols: bytes of a word, or else token ids; and boundaries between words."""

    kind: Literal["words", "chars", "pieces"]
    symbols: Tensor  # [longest label, labels], padded with `NO_SYMBOL`
    plain: PlainLabels
    case: Case | None  # of the model, if text must be brought to it
    folds_case: bool = False  # the model has capitals and the labels have not, so all is lowered
    space: int | None = None  # chars: the token between words, if there is one
    retokenize: Callable[[str], str] | None = None  # a line as a bare ARPA file's tokens

    tokens: TokenRows | None = None  # what `symbols` stands for, unless they are bytes

    lengths: Tensor = field(init=False)  # [labels] in symbols
    has_boundary: list[bool] = field(init=False)  # [longest label] whether any label has one there
    _rows: tuple[Tensor, ...] = field(init=False)  # of `symbols`

    def __post_init__(self) -> None:
        lengths = (self.symbols != NO_SYMBOL).sum(0)
        has_boundary = (self.symbols == BOUNDARY).any(1).tolist()
        vars(self).update(_rows=self.symbols.unbind(), lengths=lengths, has_boundary=has_boundary)

    def of(self, labels: Tensor) -> list[Tensor]:
        """The first symbols [rows] of these labels, then their second ones, and so on."""
        count = len(self._rows)
        if count > 1:
            count = extent(take(self.lengths, labels), count)
        return [take(row, labels) for row in self._rows[:count]]

    def over(self, vocabulary: Vocabulary) -> "Units":
        """Renumbers the tokens for a vocabulary that notes have added to."""
        if self.tokens is None:
            return self
        return replace(self, symbols=_token_ids(self.tokens, vocabulary, self.symbols.device))

    def spelled(self, words: pa.Array) -> pa.Array:
        return lower_case(words) if self.folds_case else words


def match_units(
    labels: Labels, vocabulary: Vocabulary, tokenizer: Tokenizer, unigrams: Tensor
) -> Units:
    """Raises if the labels cannot spell the model's tokens."""
    tokens = vocabulary.array[len(SPECIAL_TOKENS) :]
    probs = to_host(unigrams.exp())[len(SPECIAL_TOKENS) :]

    def mass(mask: pa.Array) -> float:
        return float(probs[to_numpy(mask)].sum() / max(probs.sum(), 1e-30))

    case = letter_case(tokens)
    convert = {"upper": str.upper, "lower": str.lower}.get(case or "", str)
    folds = case == "mixed" and labels.case in ("upper", "lower")
    texts = [text.decode(errors="surrogateescape") for text in labels.spellings]
    is_bare = tokenizer.name == "whitespace"
    device = unigrams.device
    plain = PlainLabels.of_spellings(labels.spellings, device)

    has_pieces = any(len(text.strip()) > 1 for text in texts)
    spellings = [[convert(name) for name in labels.names], list(labels.names)]
    if has_pieces and is_bare and mass(pc.equal(pc.utf8_length(tokens), 1)) == 1:
        spellings.append([chr(n - labels.first_piece + _NEMO_OFFSET) for n in range(len(labels))])
    for names in spellings:
        is_marked = any(SPACE in name or "##" in name or "@@" in name for name in labels.names)
        covers = mass(pc.is_in(tokens, string_array(names))) >= _NEARLY_ALL
        if covers and (tokenizer.name == "sentencepiece" or (is_bare and has_pieces and is_marked)):
            pieces = [[name] if text else [] for name, text in zip(names, texts, strict=True)]
            split = _piece_splitter(labels, texts, names) if is_bare else None
            symbols = _token_ids(pieces, vocabulary, device)
            return Units("pieces", symbols, plain, labels.case, retokenize=split, tokens=pieces)
    if tokenizer.name == "sentencepiece":
        raise LmadaptError(
            f"the model's pieces are not those of {labels.source}. Train it with the recogniser's "
            "sentencepiece.model, or on words or chars."
        )

    space = next((token for token in _SPACE_TOKENS if token in vocabulary), None)
    is_short = pc.or_(pc.equal(pc.utf8_length(tokens), 1), pc.equal(tokens, space or ""))
    is_unspaced = mass(pc.match_substring_regex(tokens, r"\p{Han}|\p{Hiragana}|\p{Thai}")) > 0.5
    of_chars = tokenizer.name == "chars" or (
        is_bare
        and mass(is_short) >= _NEARLY_ALL
        and (space or is_unspaced or not labels.marks_words)
    )
    texts = [text.lower() if folds else convert(text) for text in texts]
    spelled = lower_case(tokens) if folds else tokens
    letters = set("".join(texts)) - {" "}
    if not any("\udc80" <= letter <= "\udcff" for letter in letters):  # bytes can spell anything
        alphabet = regex_escaped(sorted(letters)) or " "
        fits = pc.match_substring_regex(spelled, f"^[{alphabet}]+$")
        fits = pc.or_(fits, pc.equal(tokens, space or "")) if of_chars else fits
        _check_coverage(mass(fits), tokens.filter(pc.invert(fits)), labels)
    if folds:
        notice(
            "the model has capitals and the labels have not. A model in one case will do better."
        )
    # Punctuation that the model's tokens lack only parts words, and stays in the output.
    marks = (letter for letter in letters if unicodedata.category(letter)[0] == "P")
    gaps = {ord(m): " " for m in marks if m != "'" and mass(pc.match_substring(tokens, m)) < _TRACE}
    texts = [text.translate(gaps) for text in texts]
    if of_chars:
        chars = list(map(list, texts))
        split = partial(_split_chars, space or "") if is_bare else None
        token = None if space is None else vocabulary.index(space)
        symbols = _token_ids(chars, vocabulary, device)
        return Units("chars", symbols, plain, case, space=token, retokenize=split, tokens=chars)
    if not labels.marks_words:
        raise LmadaptError(
            f"no label of {labels.source} parts words, as | or ▁ would, so a model of words cannot "
            "be used. Train one with --tokenizer chars."
        )
    encoded = (text.encode(errors="surrogateescape") for text in texts)
    rows = [[BOUNDARY if byte == ord(" ") else byte for byte in text] for text in encoded]
    case = None if tokenizer.name == "words" else case
    return Units("words", _padded(rows, device), plain, case, folds)


def _check_coverage(share: float, unspellable: pa.Array, labels: Labels) -> None:
    if share >= _MOST:
        return
    examples = ", ".join(f"'{word}'" for word in unspellable[:3].to_pylist())
    message = f"{labels.source} can spell only {share:.0%} of the model's text"
    message += f", and not {examples}." if examples else "."
    if share < _HARDLY_ANY:
        raise LmadaptError(f"{message} Check that both have the same language and script.")
    notice(message)


def _split_chars(space: str, line: str) -> str:
    return f" {space} ".join(map(" ".join, line.split()))


def _piece_splitter(labels: Labels, texts: list[str], names: list[str]) -> Callable[[str], str]:
    """Cuts lines into pieces, by the recogniser's SentencePiece model or by the longest match."""
    if labels.piece_model is not None:
        pieces = sentencepiece.SentencePieceProcessor(model_proto=labels.piece_model)
        by_piece = dict(zip(labels.names, names, strict=True))
        unknown = SPECIAL_TOKENS[UNKNOWN]
        return lambda line: " ".join(
            by_piece.get(p, unknown) for p in pieces.encode_as_pieces(line)
        )
    by_text = {text: name for text, name in zip(texts, names, strict=True) if text}
    pattern = re.compile("|".join(map(re.escape, sorted(by_text, key=len, reverse=True))))
    edge = "{} " if any(text.endswith(" ") and text.strip() for text in by_text) else " {}"
    return lambda line: " ".join(map(by_text.__getitem__, pattern.findall(edge.format(line))))


def _token_ids(tokens: TokenRows, vocabulary: Vocabulary, device: torch.device) -> Tensor:
    rows = [[BOUNDARY if each == " " else vocabulary.index(each) for each in row] for row in tokens]
    return _padded(rows, device)


def _padded(rows: list[list[int]], device: torch.device) -> Tensor:
    width = max(1, *map(len, rows))
    return from_host(
        [row + [NO_SYMBOL] * (width - len(row)) for row in rows], device
    ).T.contiguous()
