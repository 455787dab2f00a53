"""How good topics are, and what people read of each: perplexity, coherence and documents."""

import math
from dataclasses import dataclass
from functools import partial

import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.distributed import Shards
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.tensors import (
    CSR,
    TensorTree,
    batches,
    expand_ranges,
    find_sorted,
    lengths_to_offsets,
    rank_within,
    run_offsets,
    segment_ids,
    sorted_unique,
    take,
    take_or_zero,
    to_host,
    where_true,
    work_size,
)
from lmadapt_torch.text import Corpus, StringTable
from lmadapt_torch.text.tfidf import log_tf
from lmadapt_torch.topics.topic_matrix import TopicMatrix, best_words
from lmadapt_torch.topics.variational import infer_topics

_STEPS = 100
TOP_WORDS = 10  # of a topic, for its coherence
COHERENCE_EVERY = 5  # passes, in the log
_MOST_USES = 1 << 25  # of a top word by a document; more take seconds on a CPU
_BATCH_USES = 1 << 18
_BYTES_PER_PAIR = 48

_DOCUMENTS = 5  # for each topic
_EXTRA_WORDS = 50  # added to a document's length, so that a mere headline is not the most typical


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
    """`mean_npmi` of the likeliest words of topic_word [topics, words], or of the sparse step's."""
    if (n_words := min(n_words, counts.width)) < 2:
        raise LmadaptError("coherence needs two or more words a topic.")
    word_probs = topic_word.T if isinstance(topic_word, Tensor) else topic_word
    return mean_npmi(likeliest_words(word_probs, n_words), Shards.of_matrix(counts))


def likeliest_words(word_probs: Tensor | TopicMatrix, count: int) -> Tensor:
    """Ids [topics, count], from p(word | topic) [words, topics]."""
    return best_words(word_probs, count, lambda probs, _: probs)


def logged_coherence(word_probs: Tensor | TopicMatrix, counts: Shards[CSR]) -> Tensor:
    """The mean [] over all topics, for a curve of training."""
    top = likeliest_words(word_probs, min(TOP_WORDS, counts.chunk(0).width))
    return sampled_coherence(top, counts).mean()


def sampled_coherence(top: Tensor, counts: Shards[CSR]) -> Tensor:
    """`mean_npmi`, over evenly spaced documents if all of them would take long."""
    n_uses = int(take_or_zero(counts.sum(CSR.column_nnz), top.reshape(-1)).sum())
    if (step := math.ceil(n_uses / _MOST_USES)) > 1:
        counts = counts.filter(torch.arange(counts.n_rows, device=counts.device) % step == 0)
    return mean_npmi(top, counts)


def mean_npmi(top: Tensor, counts: Shards[CSR]) -> Tensor:
    """[topics]: the mean normalised PMI, over documents, of the pairs of words [topics, words].

    It is 1 for words that always come together, 0 for independent ones, and -1 if they never meet.
    An id of -1 meets no other word, and a topic of one word has 0.
    """
    together = counts.sum(partial(_documents_by_pair, top=top)) / counts.n_rows
    seconds, firsts = torch.tril_indices(top.shape[1], top.shape[1], device=top.device)
    alone = together[:, seconds == firsts]
    chance = alone[:, firsts].mul_(alone[:, seconds])
    scores = (together / chance).log_().div_(together.log().neg_()).nan_to_num_(nan=1)
    scores.masked_fill_(together == 0, -1).mul_(seconds != firsts)
    return scores.sum(1) / max(1, math.comb(top.shape[1], 2))


def _documents_by_pair(counts: CSR, top: Tensor) -> Tensor:
    """[topics, pairs] int32: how many documents have both of two of a topic's top words.

    The pairs are the lower triangle of [words, words], row by row and with its diagonal.
    """
    n_topics, n_words = top.shape
    n_places = top.numel()
    listed = where_true(top.reshape(-1) >= 0)
    places = CSR.from_coo(take(top.reshape(-1), listed), listed, (counts.width, n_places))
    present = counts.keep(take(places.offsets.diff() > 0, counts.columns) & (counts.values > 0))
    size = work_size(top.device, _BATCH_USES, _BYTES_PER_PAIR * n_words)
    n_pairs = math.comb(n_words + 1, 2)
    sums = listed.new_zeros(n_topics * n_pairs, dtype=torch.int32)
    for span in batches(present.products_before(places), size):
        rows = present.between(*span)
        uses = places.select(rows.columns)
        keys = sorted_unique(take(rows.rows * n_places, uses.rows).add_(uses.columns))
        groups = run_offsets(keys // n_words)  # of one topic's words in one document
        starts = take(groups, segment_ids(groups))
        n_before = torch.arange(len(keys), device=keys.device) - starts
        firsts, seconds = expand_ranges(starts, n_before + 1)
        ranks = keys % n_words
        row_starts = keys % n_places // n_words * n_pairs + ranks * (ranks + 1) // 2
        cells = take(row_starts, seconds).add_(take(ranks, firsts))
        sums.scatter_add_(0, cells, sums.new_ones(1).expand(len(cells)))
    return sums.view(n_topics, n_pairs)


@dataclass(frozen=True)
class TopicSummary(TensorTree):
    coherence: Tensor  # [topics] of their top words; see `quality.mean_npmi`
    offsets: Tensor  # [topics + 1] into the typical documents, of which the most typical are first
    names: StringTable  # [typical documents]
    openings: Corpus  # their first words

    @staticmethod
    def of(
        top: Tensor, features: Shards[CSR], main: Tensor, corpus: Shards[Corpus], names: pa.Array
    ) -> "TopicSummary":
        """From top words [topics, words], as columns of the features, and main topics [documents].

        A topic's typical documents are those of its own that use its top words the most.
        """
        scores = features.gather(lambda chunk, own: _uses(chunk, own, top), features.shard(main))
        members = where_true(scores > 0)
        topics = take(main, members)
        order, ranks = rank_within(topics, take(scores, members), descending=True)
        best = take(order, where_true(ranks < _DOCUMENTS))
        documents = take(members, best)
        return TopicSummary(
            coherence=sampled_coherence(top, features),
            offsets=lengths_to_offsets(torch.bincount(take(topics, best), minlength=len(top))),
            names=StringTable.of(names.take(to_host(documents))),
            openings=corpus.view(Corpus.openings).select(documents).all_rows(),
        )


def _uses(counts: CSR, main: Tensor, top: Tensor) -> Tensor:
    """How much each document [documents] uses the top words of its main topic, which may be -1."""
    width = counts.width
    listed = where_true(top.reshape(-1) >= 0)
    words = take(top.reshape(-1), listed)
    is_listed = torch.zeros(width, dtype=torch.bool, device=top.device).index_fill_(0, words, True)
    some = counts.keep(take(is_listed, counts.columns))
    keys = sorted_unique(listed // top.shape[1] * width + words)
    is_own = find_sorted(keys, take(main, some.rows) * width + some.columns) >= 0
    uses = some.with_values(log_tf(some.values) * is_own).row_sums()
    return uses / (counts.row_sums() + _EXTRA_WORDS).sqrt()
