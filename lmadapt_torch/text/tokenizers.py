"""Lines of text to sentences of tokens."""

import io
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

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.settings import Settings
from lmadapt_torch.tensors import from_host, to_host
from lmadapt_torch.text.files import reason
from lmadapt_torch.text.strings import STRING, buffers_of, from_buffers, numbers, split_fields

TokenizerName = Literal["whitespace", "words", "chars", "sentencepiece"]

SPACE = "▁"  # stands for the gap between words, as in SentencePiece
_TRAINING_SENTENCES = 1_000_000

# Applied in order. RE2 has no look-around, so each rule puts back the neighbours that it matched.
_ABBREVIATION = r"(^|[^\pL\pN'’])(Mrs?|Ms|Dr|Prof|St|Jr|Sr|Gen|Gov|Sen|Rep|Hon|vs|[A-HJ-Z])\.(\s)"
_PROSE_RULES = (
    (_ABBREVIATION, r"\1\2 \3"),
    (_ABBREVIATION, r"\1\2 \3"),  # again, for the second of two in a row
    (r"""[.!?…]+["'”’»)\]]*\s+([^\p{Ll}\s])""", "\n\\1"),
    (r"[。！？।؟]", "\n"),
    ("’", "'"),
    (r"[^\pL\pN\pM'.,\n]+", " "),
    (r"[.,]+(\PN|$)", r" \1"),  # 1,200.50 stays whole
    (r"(^|\PN)[.,]+", r"\1 "),
    (r"(^|\s)'+", r"\1"),  # and so does don't
    (r"'+(\s|$)", r"\1"),
)


class SentencePieceSettings(Settings):
    model: str | None = None  # the user's own model file; without one, a model is trained
    size: int = Field(default=8000, ge=8)
    algorithm: Literal["unigram", "bpe"] = "unigram"


@dataclass(frozen=True)
class Tokenizer:
    name: TokenizerName
    pieces: Tensor | None = None  # [bytes] uint8: a serialised SentencePiece model

    @staticmethod
    def fit(name: TokenizerName, lines: pa.Array, settings: SentencePieceSettings) -> "Tokenizer":
        if name != "sentencepiece":
            return Tokenizer(name)
        model = _read_pieces(Path(settings.model)) if settings.model else _train(lines, settings)
        return Tokenizer(name, from_host(np.frombuffer(model, np.uint8)))

    def sentences(self, lines: pa.Array) -> tuple[pa.Array, NDArray[np.int64]]:
        """The sentences in lines [lines], and the line that each came from."""
        if self.name != "words":
            return lines, np.arange(len(lines))
        for pattern, replacement in _PROSE_RULES:
            lines = pc.replace_substring_regex(lines, pattern, replacement)
        sentences = pc.split_pattern(pc.utf8_lower(lines), "\n")
        return sentences.flatten(), numbers(pc.list_parent_indices(sentences))

    def split(self, sentences: pa.Array) -> tuple[pa.Array, NDArray[np.int64]]:
        """The tokens of all sentences, and offsets [sentences + 1].

        A token may be blank, or end in white space: that is cheaper to trim from distinct tokens.
        """
        if self.name == "chars":
            return _characters(sentences)
        if self.name == "sentencepiece":
            pieces = self._processor.encode(sentences.to_pylist(), out_type=str)
            tokens = pa.array(pieces, pa.large_list(STRING))
            return tokens.flatten(), numbers(tokens.offsets)
        return split_fields(sentences)

    def placeholder(self) -> tuple[str, int]:
        """Text that can stand for a next word, so that a context is read as unfinished; and its
        length in tokens.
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


def _train(lines: pa.Array, settings: SentencePieceSettings) -> bytes:
    lines = lines.filter(pc.greater(pc.binary_length(pc.utf8_trim_whitespace(lines)), 0))
    if not len(lines):
        raise LmadaptError("the corpus holds no words to train SentencePiece on.")
    sample = lines[:: -(-len(lines) // _TRAINING_SENTENCES)]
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
