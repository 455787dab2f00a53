"""Lines of text to sentences of tokens."""

import io
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sentencepiece
import torch
from numpy.typing import NDArray
from pydantic import Field
from torch import Tensor

from lmadapt_torch.distributed import SINGLE_PROCESS, ProcessGroup
from lmadapt_torch.errors import LmadaptError, reason
from lmadapt_torch.files.strings import (
    STRING,
    buffers_of,
    from_buffers,
    join_rows,
    lower_case,
    split_fields,
    to_numpy,
)
from lmadapt_torch.settings import Settings
from lmadapt_torch.tensors import from_host, to_host
from lmadapt_torch.text.vocabulary import SPECIAL_TOKENS, UNKNOWN

TokenizerName = Literal["whitespace", "words", "chars", "sentencepiece"]

SPACE = "▁"  # stands for the gap between words, as in SentencePiece
_TRAINING_SENTENCES = 1_000_000
_UNKNOWN = "\ufdd0"  # a noncharacter, which stands for <unk> while a line is being split
_SENTENCE_MARKERS = r"(?:^|[\s\v])(?:</?s>(?:[\s\v]+|$))+"

# Applied in order. RE2 has no look-around, so each rule puts back the neighbours that it matched.
ABBREVIATION = r"(^|[^\pL\pN'’])(Mrs?|Ms|Dr|Prof|St|Jr|Sr|Gen|Gov|Sen|Rep|Hon|vs|[A-HJ-Z])\.(\s)"
_SEPARATORS = r"[^\pL\pN\pM'.,\n\x{FDD0}]+"
_PROSE_RULES = (
    (ABBREVIATION, r"\1\2 \3"),
    (ABBREVIATION, r"\1\2 \3"),  # again, for the second of two in a row
    (r"""[.!?…]+["'”’»)\]]*\s+([^\p{Ll}\s])""", "\n\\1"),
    (r"[。！？।؟]", "\n"),
    ("’", "'"),
    (_SEPARATORS, " "),
    (r"[.,]+(\PN|$)", r" \1"),  # 1,200.50 stays whole
    (r"(^|\PN)[.,]+", r"\1 "),
    (r"(^|\s)'+", r"\1"),  # and so does don't
    (r"'+(\s|$)", r"\1"),
)

# From revision 2, for text with invisible characters. A soft hyphen or a mark of direction is
# dropped. A zero-width joiner or non-joiner is part of the spelling between two letters.
_INVISIBLE = re.compile(rb"\xc2\xad|\xe2\x80[\x8c-\x8f]|\xe2\x81\xa0")
_JOINERS = r"\x{200C}\x{200D}"
_JOINING_RULES = (
    (r"[\x{AD}\x{200E}\x{200F}\x{2060}]", ""),
    *(
        (old.replace("]+", f"{_JOINERS}]+") if old is _SEPARATORS else old, new)
        for old, new in _PROSE_RULES
    ),
    (rf"(^|\s)[{_JOINERS}]+", r"\1"),
    (rf"[{_JOINERS}]+(\s|$)", r"\1"),
)


class SentencePieceSettings(Settings):
    model: str | None = None  # the user's own model file; without one, a model is trained
    size: int = Field(default=8000, ge=8)
    algorithm: Literal["unigram", "bpe"] = "unigram"


@dataclass(frozen=True)
class Tokenizer:
    name: TokenizerName
    pieces: Tensor | None = None  # [bytes] uint8: a serialised SentencePiece model
    revision: int = 1  # of the rules of `words`; a model keeps those that it was trained under

    @staticmethod
    def fit(
        name: TokenizerName,
        blocks: Iterable[pa.Array],
        settings: SentencePieceSettings,
        group: ProcessGroup = SINGLE_PROCESS,
    ) -> "Tokenizer":
        """This rank's blocks of lines are read only to train SentencePiece, on a sample of all."""
        if name != "sentencepiece":
            return Tokenizer(name, revision=2)
        if settings.model:
            model = _read_pieces(Path(settings.model))
        else:
            sample = _sample(blocks, group)
            model = group.broadcast(b"" if group.rank else _train(sample, settings))
        return Tokenizer(name, from_host(np.frombuffer(model, np.uint8)))

    def sentences(self, lines: pa.Array) -> tuple[pa.Array, NDArray[np.int64]]:
        """The sentences in lines [lines], and the line that each came from.

        A literal <s> or </s> is a sentence boundary, and <unk> is the unknown word.
        """
        data = buffers_of(lines)[0].tobytes()
        marked = b"<" in data and (b"<s>" in data or b"</s>" in data)
        if marked:
            lines = pc.replace_substring_regex(lines, _SENTENCE_MARKERS, "\n")
        if self.name != "whitespace" and SPECIAL_TOKENS[UNKNOWN].encode() in data:
            stand_in = f" {_UNKNOWN} " if self.name == "words" else _UNKNOWN
            lines = pc.replace_substring(lines, SPECIAL_TOKENS[UNKNOWN], stand_in)
        if self.name == "words":
            joins = self.revision > 1 and not data.isascii() and _INVISIBLE.search(data)
            for pattern, replacement in _JOINING_RULES if joins else _PROSE_RULES:
                lines = pc.replace_substring_regex(lines, pattern, replacement)
            lines = lower_case(lines) if self.revision > 1 else pc.utf8_lower(lines)
        elif not marked:
            return lines, np.arange(len(lines))
        sentences = pc.split_pattern(lines, "\n")
        return sentences.flatten(), to_numpy(pc.list_parent_indices(sentences))

    def spaced(self, lines: pa.Array) -> pa.Array:
        """Each line as its tokens between white space, with a line feed between its sentences."""
        sentences, sources = self.sentences(lines)
        if self.name != "words":
            sentences = join_rows(*self.split(sentences))
        if _UNKNOWN.encode() in buffers_of(sentences)[0].tobytes():
            token = rf"[^\s\v]*{_UNKNOWN}[^\s\v]*"
            sentences = pc.replace_substring_regex(sentences, token, SPECIAL_TOKENS[UNKNOWN])
        return join_rows(sentences, sources.searchsorted(np.arange(len(lines) + 1)), "\n")

    def spelled(self, tokens: pa.Array) -> pa.Array:
        """Distinct tokens as the vocabulary has them."""
        if self.name == "whitespace":
            return tokens
        unknown = pa.scalar(SPECIAL_TOKENS[UNKNOWN], STRING)
        return pc.if_else(pc.match_substring(tokens, _UNKNOWN), unknown, tokens)

    def split(self, sentences: pa.Array) -> tuple[pa.Array, NDArray[np.int64]]:
        """The tokens of all sentences, and offsets [sentences + 1].

        A token may be blank, or end in white space: that is cheaper to trim from distinct tokens.
        """
        if self.name == "chars":
            return _characters(sentences)
        if self.name == "sentencepiece":
            texts = sentences.to_pylist()
            pieces = self._processor.encode(
                texts, out_type=str, num_threads=torch.get_num_threads()
            )
            tokens = pa.array(pieces, pa.large_list(STRING))
            return tokens.flatten(), to_numpy(tokens.offsets)
        return split_fields(sentences)

    def placeholder(self) -> tuple[str, int]:
        """Text that can stand for a next word, and its length in tokens.

        With it, a context is read as unfinished.
        """
        if self.name == "sentencepiece":
            return " X", len(self._processor.encode("X"))
        return ("X" if self.name == "chars" else " X"), 1

    @cached_property
    def _processor(self) -> Any:
        assert self.pieces is not None
        return sentencepiece.SentencePieceProcessor(model_proto=to_host(self.pieces).tobytes())


def _characters(sentences: pa.Array) -> tuple[pa.Array, NDArray[np.int64]]:
    marked = pc.replace_substring_regex(pc.ascii_trim_whitespace(sentences), r"[\s\v]+", SPACE)
    data, offsets = buffers_of(marked)
    starts = np.flatnonzero(data & 0xC0 != 0x80)  # all but UTF-8's continuation bytes
    return from_buffers(data, np.append(starts, len(data))), np.searchsorted(starts, offsets)


def _read_pieces(path: Path) -> bytes:
    try:
        model = path.read_bytes()
        sentencepiece.SentencePieceProcessor().load_from_serialized_proto(model)
    except OSError as error:
        raise LmadaptError(f"{path}: cannot be read: {reason(error)}.") from error
    except (RuntimeError, ValueError) as error:
        raise LmadaptError(f"{path} is not a SentencePiece model.") from error
    return model


def _sample(blocks: Iterable[pa.Array], group: ProcessGroup) -> pa.Array:
    """Evenly spaced sentences, without special tokens."""
    kept = pa.array([], STRING)
    step = 1
    for block in blocks:
        lines = pc.replace_substring_regex(block[::step], "</?s>|<unk>", " ")
        filled = pc.greater(pc.binary_length(pc.utf8_trim_whitespace(lines)), 0)
        kept = pa.concat_arrays([kept, *group.all_gather(lines.filter(filled))])
        while len(kept) > _TRAINING_SENTENCES:
            kept = kept[::2]
            step = 2 * step
    return kept


def _train(sample: pa.Array, settings: SentencePieceSettings) -> bytes:
    if not len(sample):
        raise LmadaptError("the corpus holds no words to train SentencePiece on.")
    model = io.BytesIO()
    try:
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=iter(sample.to_pylist()),
            model_writer=model,
            model_type=settings.algorithm,
            vocab_size=settings.size,
            hard_vocab_limit=False,
            character_coverage=1.0,
            max_sentence_length=1 << 20,
            num_threads=torch.get_num_threads(),
            minloglevel=2,
        )
    except (RuntimeError, ValueError) as error:
        raise LmadaptError(
            f"SentencePiece cannot train {settings.size} pieces on this corpus. It needs one for "
            f"each character, so try a larger sentencepiece.size. It said: {error}"
        ) from error
    return model.getvalue()
