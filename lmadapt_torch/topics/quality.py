"""How good topics are: held-out perplexity, and coherence."""

import torch
from torch import Tensor

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.tensors import CSR, lengths_to_offsets, unique_inverse
from lmadapt_torch.text.tfidf import cooccurrence_counts
from lmadapt_torch.topics.topic_matrix import TopicMatrix, best_words
from lmadapt_torch.topics.variational import infer_topics

_STEPS = 100
_TOPICS_AT_ONCE = 300  # their top words' co-occurrences are a dense table


def held_out_perplexity(
    topic_word: Tensor, seen: CSR, held_out: CSR, alpha: Tensor | float
) -> float:
    """Perplexity by document completion: of one part [documents, words], given the other."""
    word_probs = topic_word.T.contiguous()
    probs = held_out.sddmm(infer_topics(seen, word_probs, alpha, _STEPS), word_probs)
    return perplexity_of(held_out, probs)


def perplexity_of(held_out: CSR, probs: Tensor) -> float:
    """The perplexity of counts, whose entries have these probabilities [entries]."""
    if not bool(held_out.values.any()):
        raise LmadaptError("a held-out perplexity needs a document with two or more words.")
    return float((held_out.values.double() @ -probs.double().log() / held_out.values.sum()).exp())


def alternate_halves(counts: CSR) -> tuple[CSR, CSR]:
    """Each document's tokens split in two by alternation, taken in the order of the columns."""
    whole = counts.values.round().long()
    before = lengths_to_offsets(whole)
    before = before[:-1] - before[counts.offsets[counts.rows]]  # tokens, within the document
    second = (before + whole) // 2 - before // 2  # an entry's tokens at odd places
    return counts.with_values((whole - second).float()), counts.with_values(second.float())


def scorable_halves(dev: CSR | None) -> tuple[CSR, CSR] | None:
    """`alternate_halves` of any dev text, unless no document of it has a second token."""
    if dev is None:
        return None
    seen, held_out = alternate_halves(dev)
    return (seen, held_out) if bool(held_out.values.any()) else None


def coherence(topic_word: Tensor | TopicMatrix, counts: CSR, n_words: int) -> Tensor:
    """[topics]: the mean normalised PMI, over documents, of the pairs of each one's top words.

    It is 1 for words that always come together, 0 for independent ones, and -1 if they never meet.
    `topic_word` is [topics, words], or else the sparse step's matrix.
    """
    if (n_words := min(n_words, counts.width)) < 2:
        raise LmadaptError("coherence needs two or more words a topic.")
    if isinstance(topic_word, TopicMatrix):
        top = best_words(topic_word, n_words, lambda probs, _: probs)
    else:
        top = topic_word.topk(n_words).indices
    return torch.cat([_mean_npmi(some, counts) for some in top.split(_TOPICS_AT_ONCE)])


def _mean_npmi(top: Tensor, counts: CSR) -> Tensor:
    """The mean normalised PMI of word ids [topics, words]. An id of -1 meets no other word."""
    words, places = unique_inverse(top.clamp(min=0).reshape(-1))
    together = cooccurrence_counts(counts.keep_columns(words)) / len(counts)
    pairs = torch.triu_indices(top.shape[1], top.shape[1], 1, device="cpu")
    first, second = places.view_as(top)[:, pairs].unbind(1)
    joint = together[first, second]
    alone = together.diagonal()
    normalised = (joint / (alone[first] * alone[second])).log() / -joint.log()
    meet = (joint > 0) & (top[:, pairs] >= 0).all(1)
    return torch.where(meet, normalised.nan_to_num(nan=1), -1).mean(1)
