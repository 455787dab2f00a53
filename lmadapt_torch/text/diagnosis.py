"""Notices of silent mistakes: an unsuitable tokenizer, and spellings or units that differ."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray

from lmadapt_torch.errors import logger, notice
from lmadapt_torch.files.strings import lower_case, split_words, to_numpy
from lmadapt_torch.tensors import to_host
from lmadapt_torch.text.corpus import Corpus
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.scripts import letter_case
from lmadapt_torch.text.tokenizers import Tokenizer
from lmadapt_torch.text.vocabulary import END, SPECIAL_TOKENS, Vocabulary

_SAMPLE_LINES = 1000
_SAMPLE_CHARACTERS = 500
_FEWEST_WORDS = 8
_FEWEST_TOKENS = 50
_LISTED_WORDS = 30
_TERM_WORDS = 3
_MANY_UNKNOWN = 0.25
_SOME_UNKNOWN = 0.05  # this share is worth a notice if it has a cause
UNSEGMENTED = r"[\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}ー，、。]{8,}"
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

    if share(UNSEGMENTED) > 0.3:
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
    """Gives a notice if many words are out of vocabulary. Those have ids from `n_known` up."""
    n_words = len(text) - (len(text.sentence_offsets) - 1)
    unknown = int((text.words >= n_known).sum())
    if unknown <= _SOME_UNKNOWN * n_words:
        sample = to_host(text.words[:_SAMPLE_LINES])
        is_split = (
            n_words >= _FEWEST_TOKENS
            and token_unit(words.array.take(sample[sample > END])) == "characters"
        )
        if is_split and token_unit(words.array[:n_known]) == "words":
            notice(f"{name} is split into characters, and the model's tokens are words.")
        return
    counts = to_host(torch.bincount(text.words, minlength=len(words)))[n_known:]
    start = f"the model lacks {unknown / n_words:.0%} of the words in {name}."
    if cause := oov_cause(counts, words, n_known):
        notice(f"{start} {cause}")
    elif unknown > _MANY_UNKNOWN * n_words and n_words >= _FEWEST_WORDS:
        notice(f"{start} Check that both have the same language and units, or try subwords.")


def describe_notes(text: Corpus, words: Vocabulary, n_known: int, name: str) -> None:
    """Says what was understood. New words are what notes are for, unless they have some cause."""
    counts = to_host(torch.bincount(text.words, minlength=len(words)))
    n_lines = counts[END]
    n_words = int(counts[END + 1 :].sum())
    # New names are what a list is for. Several words on one line may be in another language.
    is_list = n_words == 1 or (n_lines > 1 and 0 < n_words <= _TERM_WORDS * n_lines)
    if not (is_list or counts[END + 1 : n_known].any()):
        notice(f"adaptation has little to go on: {name} has no word that the model knows.")
    new_counts = counts[n_known:]
    new = np.flatnonzero(new_counts)
    commonest = new[np.argsort(-new_counts[new], kind="stable")[:_LISTED_WORDS]]
    listed = words.array.take(commonest + n_known).to_pylist()
    if len(new) > _LISTED_WORDS:
        listed.append("...")
    summary = f"{name}: {n_words:,} word(s) of notes, {len(new):,} of them new"
    logger.info(f"{summary}: {' '.join(listed)}" if listed else summary)
    n_new = new_counts.sum()
    if n_new > _MANY_UNKNOWN * n_words and (cause := oov_cause(new_counts, words, n_known)):
        notice(f"the model lacks {n_new / n_words:.0%} of the words in {name}. {cause}")


def oov_cause(counts: NDArray[np.int64], words: Vocabulary, n_known: int) -> str | None:
    """A sentence on why the words from `n_known` up, with these counts, are unknown."""
    known = words.array[:n_known]
    new = words.array[n_known : n_known + len(counts)]
    lower = lower_case(known)
    bare = pc.replace_substring_regex(lower_case(new), r"^\pP+|\pP+$", "")
    by_case = pc.is_in(lower_case(new), lower)
    causes = {
        "letter case that differs from the model's": by_case,
        "punctuation that the model's words lack": pc.and_not(
            pc.or_(pc.is_in(bare, lower), pc.equal(bare, "")), by_case
        ),
        _SEGMENT: pc.match_substring_regex(new, UNSEGMENTED),
        _SPACES: pc.match_substring_regex(new, _ODD_SPACE),
    }
    likely = [
        cause for cause, hits in causes.items() if counts[to_numpy(hits)].sum() > counts.sum() / 4
    ]
    theirs = token_unit(new)
    ours = token_unit(known[len(SPECIAL_TOKENS) :])
    if not likely and theirs != ours and (ours != "words" or len(new) >= _FEWEST_WORDS):
        likely = [f"that the model's tokens are {ours}, and these are {theirs}"]
    return f"The likely cause is {', and '.join(likely)}." if likely else None


def token_unit(tokens: pa.Array) -> str:
    """What a vocabulary or a text is made of, by a sample."""
    sample = tokens[:: len(tokens) // _SAMPLE_LINES + 1]
    sample = sample.filter(pc.invert(pc.match_substring_regex(sample, r"^<.+>$")))
    if pc.equal(pc.utf8_length(sample), 1).true_count > 0.95 * len(sample):
        return "characters"
    marked = pc.match_substring_regex(sample, r"^(▁|##|Ġ).|.@@$").true_count
    return "subword pieces" if marked > 0.1 * len(sample) else "words"


def check_alike(tokens: Sequence[pa.Array], names: Sequence[str]) -> None:
    """Whether models or corpora that are to be combined agree in unit and in letter case."""
    cases = [case and f"in {case} case" for case in map(letter_case, tokens)]
    for kinds in ([f"made of {token_unit(each)}" for each in tokens], cases):
        named = {kind: name for kind, name in zip(kinds, names, strict=True) if kind}
        if len(named) > 1:
            described = ", and ".join(f"{name} is {kind}" for kind, name in named.items())
            notice(f"{described}. So few of their tokens match.")
            return
