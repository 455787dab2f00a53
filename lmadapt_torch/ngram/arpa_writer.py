"""Writing a back-off model as an ARPA file."""

import math
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import torch
from torch import Tensor

from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.index import contexts_of, words_of
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import map_batches, slices, to_host
from lmadapt_torch.text import Vocabulary
from lmadapt_torch.text.files import open_output
from lmadapt_torch.text.strings import STRING, buffers_of, join

LOG10_ZERO = -99.0
_BATCH_LINES = 1 << 16


def write_arpa(model: BackoffModel, vocabulary: Vocabulary, path: Path) -> None:
    model = model.to("cpu")
    sizes = [size for size in model.index.sizes if size]
    with open_output(path) as file:
        file.write(b"\\data\\\n")
        file.writelines(b"ngram %d=%d\n" % entry for entry in enumerate(sizes, 1))
        for order, size in enumerate(sizes, 1):
            file.write(b"\n\\%d-grams:\n" % order)
            blocks = _blocks(model, vocabulary, order, order < len(sizes))
            for block in progress(blocks, f"writing {order}-grams", math.ceil(size / _BATCH_LINES)):
                file.write(buffers_of(block)[0].data)
        file.write(b"\n\\end\\\n")


def _blocks(
    model: BackoffModel, vocabulary: Vocabulary, order: int, with_backoffs: bool
) -> Iterator[pa.Array]:
    """The lines of one order, a batch at a time."""

    def lines(part: slice) -> pa.Array:
        if order == 1:
            ngrams = vocabulary.words[part]
        else:
            ngrams = _spell(model, vocabulary, order, model.index.keys(order)[part])
        fields = [_log10(model.log_probs[order - 1][part]), "\t", ngrams]
        if with_backoffs:
            fields += ["\t", _log10(model.log_backoffs[order - 1][part])]
        return join([*fields, "\n"], "")

    return map_batches(lines, slices(model.index.sizes[order - 1], _BATCH_LINES))


def _spell(model: BackoffModel, vocabulary: Vocabulary, order: int, keys: Tensor) -> pa.Array:
    """The text of these n-grams. Their keys rise, so each context is spelled once."""
    contexts, which = torch.unique_consecutive(contexts_of(keys), return_inverse=True)
    if order == 2:
        spelled = vocabulary.words.take(to_host(contexts))
    else:
        spelled = _spell(model, vocabulary, order - 1, model.index.keys(order - 1)[contexts])
    return join([spelled.take(to_host(which)), vocabulary.words.take(to_host(words_of(keys)))], " ")


def _log10(natural_logs: Tensor) -> pa.Array:
    return pa.array(to_host((natural_logs / math.log(10)).clamp_(min=LOG10_ZERO))).cast(STRING)
