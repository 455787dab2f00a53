"""Notices of silent mistakes: an unsuitable tokenizer, and a high out-of-vocabulary rate."""

import pyarrow as pa
import pyarrow.compute as pc
import torch

from lmadapt_torch.errors import notice
from lmadapt_torch.files.strings import split_words, to_numpy
from lmadapt_torch.tensors import to_host
from lmadapt_torch.text.corpus import Corpus
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.tokenizers import Tokenizer
from lmadapt_torch.text.vocabulary import Vocabulary

_SAMPLE_LINES, _SAMPLE_CHARACTERS, _FEWEST_WORDS = 1000, 500, 8
_MANY_UNKNOWN, _SOME_UNKNOWN = 0.25, 0.05  # the second is worth a notice if it has a cause
_UNSEGMENTED = r"[\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}ー，、。]{8,}"
_PUNCTUATED = r"""\pL{2}[,.;:!?]["'”’)]*$"""
_ODD_SPACE = r"[^\pZ][\x{A0}\x{2000}-\x{200A}\x{202F}\x{3000}]"
_SEGMENT = "Chinese or Japanese text that is not split into words"
_SPACES = "no-break or wide spaces, which do not separate words"


def check_tokenizer(documents: Documents, tokenizer: Tokenizer) -> None:
    """Whether it suits a sample of the training text."""
    lines = documents.lines[:: len(documents.lines) // _SAMPLE_LINES + 1]
    words = split_words(pc.utf8_slice_codeunits(lines, 0, _SAMPLE_CHARACTERS))[0]
    if tokenizer.name not in ("whitespace", "words") or not len(words):
        return

    def share(pattern: str) -> float:
        return float(pc.match_substring_regex(words, pattern).true_count / len(words))

    if share(_UNSEGMENTED) > 0.3:
        notice(
            f"{documents.name} looks like {_SEGMENT}, so whole phrases count as words. Segment it, "
            "or give --tokenizer chars or sentencepiece."
        )
    elif tokenizer.name == "whitespace" and len(words) >= _FEWEST_WORDS:
        if share(_PUNCTUATED) > 0.04:
            notice(
                f"{documents.name} looks like raw prose, in which 'word' and 'word,' count as "
                "different words. To split it, give --tokenizer words."
            )
        if share(_ODD_SPACE) > 0.005:
            notice(f"{documents.name} has {_SPACES}.")


def check_oov_rate(text: Corpus, words: Vocabulary, n_known: int, name: str) -> None:
    """For a text whose ids from `n_known` up are words that the model lacks."""
    n_words = len(text) - (len(text.sentence_offsets) - 1)
    unknown = int((text.words >= n_known).sum())
    if unknown <= _SOME_UNKNOWN * n_words:
        return
    counts = to_host(torch.bincount(text.words, minlength=len(words)))[n_known:]
    known, new = words.array[:n_known], words.array[n_known : n_known + len(counts)]
    lower = pc.utf8_lower(known)

    def among(spellings: pa.Array, others: pa.Array) -> pa.Array:
        return pc.is_in(spellings, value_set=others)

    bare = pc.replace_substring_regex(pc.utf8_lower(new), r"^\pP+|\pP+$", "")
    by_case = among(pc.utf8_lower(new), lower)
    causes = {
        "letter case that differs from the model's": by_case,
        "punctuation that the model's words lack": pc.and_not(
            pc.or_(among(bare, lower), pc.equal(bare, "")), by_case
        ),
        _SEGMENT: pc.match_substring_regex(new, _UNSEGMENTED),
        _SPACES: pc.match_substring_regex(new, _ODD_SPACE),
    }
    likely = [cause for cause, hits in causes.items() if counts[to_numpy(hits)].sum() > unknown / 4]
    start = f"the model lacks {unknown / n_words:.0%} of the words in {name}."
    if likely:
        notice(f"{start} The likely cause is {', and '.join(likely)}.")
    elif unknown > _MANY_UNKNOWN * n_words and n_words >= _FEWEST_WORDS:
        notice(f"{start} Check that both have the same language and units, or try subwords.")
