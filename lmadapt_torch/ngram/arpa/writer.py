"""Writing a back-off model as an ARPA file."""

import math
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from torch import Tensor

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import open_output
from lmadapt_torch.files.paths import content_suffix
from lmadapt_torch.files.strings import STRING, buffers_of, join
from lmadapt_torch.ngram.arpa.spelling import Spelling
from lmadapt_torch.ngram.backoff import BackoffModel
from lmadapt_torch.ngram.estimate.count import count_ngrams
from lmadapt_torch.ngram.reindexing import with_few_ngrams
from lmadapt_torch.progress import progress
from lmadapt_torch.tensors import map_batches, slices, to_host
from lmadapt_torch.text import END, Corpus, Vocabulary

_MAX_LOG10 = 99  # -99 is the format's log10 of zero
_BATCH_LINES = 1 << 15
_CONVERTERS = {
    ".fst": "Kaldi's arpa2fst, or: python -m kaldilm model.arpa G.fst",
    ".dmp": "sphinx_lm_convert -i model.arpa -o model.lm.DMP",
    **dict.fromkeys(
        (".bin", ".binary", ".klm", ".trie"),
        "KenLM's build_binary model.arpa model.bin; or for PocketSphinx, sphinx_lm_convert",
    ),
}


def check_arpa_name(path: Path) -> None:
    """Refuses a name that promises another format."""
    if (converter := _CONVERTERS.get(content_suffix(path))) is not None:
        raise LmadaptError(
            f"{path}: lmadapt writes ARPA text, which this name does not suit. Write "
            f"model.arpa, and convert it with {converter}"
        )


def write_arpa(model: BackoffModel, vocabulary: Vocabulary, path: Path, spelling: Spelling) -> None:
    model = _with_bigrams(model.to("cpu"))
    pieces = _Pieces(spelling.encoded(vocabulary))
    sizes = [size for size in model.index.sizes if size]
    with open_output(path) as file:
        file.write(b"\\data\\\n")
        file.writelines(b"ngram %d=%d\n" % entry for entry in enumerate(sizes, 1))
        for order, size in enumerate(sizes, 1):
            file.write(b"\n\\%d-grams:\n" % order)
            parts = slices(size, _BATCH_LINES)
            blocks = map_batches(partial(_lines, model, pieces, order, order < len(sizes)), parts)
            file.writelines(progress(blocks, f"writing {order}-grams", len(parts)))
        file.write(b"\n\\end\\\n")


def _with_bigrams(model: BackoffModel) -> BackoffModel:
    """KenLM refuses a file without bigrams, so such a model lists <s> </s>, to no effect."""
    if sum(model.index.sizes[1:]):
        return model
    empty_sentence = Corpus(torch.tensor([END], dtype=torch.int32), torch.tensor([0, 1]))
    model = BackoffModel.of_unigrams(model.log_probs[0], 2) if model.order == 1 else model
    return with_few_ngrams(model, count_ngrams(empty_sentence, model.index.n_words, model.order))[0]


class _Pieces:
    """Every string that a line is made of, so that writing text is one gather.

    A number is two pieces: all of it up to the third decimal, and three more with a separator.
    """

    def __init__(self, words: pa.Array) -> None:
        digits = pc.utf8_lpad(pa.array(np.arange(1000)).cast(STRING), 3, "0")
        units, thousandths = np.divmod(np.arange(1000 * (_MAX_LOG10 + 1)), 1000)
        heads = join([pa.array(units).cast(STRING), digits.take(thousandths)], ".")
        groups = {"+": heads, "-": join(["-", heads], "")}
        groups |= {f"tail{end}": join([digits, end], "") for end in "\t\n"}
        groups |= {f"word{end}": join([words, end], "") for end in " \t\n"}
        starts = np.cumsum([0, *map(len, groups.values())]).tolist()
        self._starts: dict[str, int] = dict(zip(groups, starts, strict=False))
        self._strings = pa.concat_arrays(list(groups.values()))

    def word(self, words: Tensor, end: str) -> Tensor:
        return words + self._starts[f"word{end}"]

    def number(self, natural_logs: Tensor, end: str) -> list[Tensor]:
        logs = (natural_logs.double() / math.log(10)).clamp_(-_MAX_LOG10, _MAX_LOG10)
        millionths = logs.mul_(1e6).round_()
        heads = millionths.abs().div_(1000).floor_()
        tails = millionths.abs().sub_(heads, alpha=1000).int() + self._starts[f"tail{end}"]
        return [heads.int() + (millionths < 0) * self._starts["-"], tails]

    def text(self, columns: list[Tensor]) -> memoryview:
        numbers = torch.stack([column.int() for column in columns], 1).view(-1)
        return buffers_of(self._strings.take(to_host(numbers)))[0].data


def _lines(
    model: BackoffModel, pieces: _Pieces, order: int, with_backoffs: bool, part: slice
) -> memoryview:
    *context, last = model.index.ngram_words(order, torch.arange(part.start, part.stop))
    columns = pieces.number(model.log_probs[order - 1][part], "\t")
    columns += [pieces.word(words, " ") for words in context]
    columns.append(pieces.word(last, "\t" if with_backoffs else "\n"))
    if with_backoffs:
        columns += pieces.number(model.log_backoffs[order - 1][part], "\n")
    return pieces.text(columns)
