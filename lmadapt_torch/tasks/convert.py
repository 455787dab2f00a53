"""From unspaced readings, such as kana or pinyin, to N-best lists of words."""

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.corpora.options import Reading
from lmadapt_torch.corpora.sources import Source
from lmadapt_torch.errors import LmadaptError, notice
from lmadapt_torch.files import FilePath
from lmadapt_torch.files.lines import is_duplicate
from lmadapt_torch.files.strings import STRING, join, to_numpy
from lmadapt_torch.nbest import NbestLists
from lmadapt_torch.nbest.lists import check_list_size
from lmadapt_torch.ngram import BackoffModel
from lmadapt_torch.progress import progress
from lmadapt_torch.search.conversion.beam_search import search, typed_characters
from lmadapt_torch.search.conversion.lexicon import (
    ReadingLexicon,
    Readings,
    read_lexicon,
    read_readings,
)
from lmadapt_torch.search.conversion.spans import FINISH, ReadingTree, find_spans, place_offsets
from lmadapt_torch.tasks.model import TrainedModel
from lmadapt_torch.tensors import batch_size, batches, from_host, map_batches, to_host
from lmadapt_torch.text import UNKNOWN, Corpus, Tokenizer, Vocabulary

_BATCH_STATES = 1 << 20


def run_conversion(
    model: TrainedModel,
    source: Source,
    lexicons: FilePath | Sequence[FilePath],
    count: int,
    beam: int,
    reading: Reading,
) -> NbestLists:
    """Reads a user's lexicons and readings, and converts those."""
    if model.tokenizer.name not in ("whitespace", "words"):
        raise LmadaptError(f"conversion needs a model of words, not of {model.tokenizer.name}.")
    options = model.encoder(reading).options
    paths = [lexicons] if isinstance(lexicons, str | os.PathLike) else lexicons
    lexicon = read_lexicon(paths, options)
    readings = read_readings(source, options)
    return convert(model.core.background, model.vocabulary, lexicon, readings, count, beam)


def convert(
    model: BackoffModel,
    vocabulary: Vocabulary,
    lexicon: ReadingLexicon,
    readings: Readings,
    count: int,
    beam: int,
) -> NbestLists:
    """The `count` best paths of each sentence, keeping `beam` n-gram states at each character."""
    check_list_size(count)
    check_list_size(beam, "the beam")
    # Sentences of like length go together, as a batch takes a step for each character.
    order = np.argsort(to_numpy(pc.utf8_length(readings.typed)), kind="stable")
    tokens, offsets = Tokenizer("chars").split(
        pa.concat_arrays([readings.typed.take(order), lexicon.readings])
    )
    characters = from_host(to_numpy(tokens.dictionary_encode().indices))
    codes = Corpus(characters, from_host(offsets)).to(model.device)
    typed = codes.between(0, len(order))
    tree = ReadingTree.of(codes.between(len(order), codes.n_documents))
    word_ids = from_host(vocabulary.find(lexicon.words), model.device).clamp(min=UNKNOWN)
    spaced = join(["", lexicon.words, ""], " ")

    def run(span: tuple[int, int]) -> tuple[NDArray[np.int64], NDArray[np.float64], pa.Array, int]:
        some = typed.between(*span)
        paths = search(model, word_ids, find_spans(tree, some), place_offsets(some), count, beam)
        labels = to_host(paths.labels)
        sentences = to_host(paths.sentences)
        rows = np.nonzero(labels != FINISH)[0]
        used = labels[labels != FINISH]
        pieces = pa.concat_arrays([spaced, tokens[offsets[span[0]] : offsets[span[1]]]])
        words = pieces.take(np.where(used < 0, len(spaced) + typed_characters(used), used))
        ends = np.searchsorted(rows, np.arange(len(labels) + 1))
        texts = pc.binary_join(pa.LargeListArray.from_arrays(ends, words), pa.scalar("", STRING))
        passed = len(np.unique(sentences[rows[used < 0]]))
        return (
            order[sentences + span[0]],
            to_host(paths.log_probs).astype(np.float64),
            texts,
            passed,
        )

    spans = batches(
        typed.offsets, max(1, batch_size(model.device, _BATCH_STATES) // max(beam, count))
    )
    results = progress(map_batches(run, spans, model.device), "converting", len(spans))
    utterances, scores, texts, passed = zip(*results, strict=True)
    if sum(passed):
        notice(f"in {sum(passed)} sentence(s), what the lexicon lacks passes through as typed.")
    owners = np.concatenate(utterances)
    spelled = pa.concat_arrays(texts)
    # A word may have two readings, and so one text two paths.
    fresh = ~is_duplicate(join([pa.array(owners).cast(STRING), spelled], " "))
    lists = NbestLists.of(
        readings.name,
        readings.ids,
        owners[fresh],
        spelled.filter(fresh),
        {"score": np.concatenate(scores)[fresh]},
    )
    return replace(lists, docs=readings.docs, refs=readings.refs)
