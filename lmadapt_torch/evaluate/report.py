"""One self-contained page: the gain by adapter, by document and by word."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmadapt_torch.errors import escape_controls
from lmadapt_torch.evaluate.gains import Gains
from lmadapt_torch.evaluate.perplexity import contributions, perplexity
from lmadapt_torch.files import open_output
from lmadapt_torch.nbest import ErrorRate
from lmadapt_torch.rescore import RescoringRun
from lmadapt_torch.tensors import segment_ids, segment_sum, take, to_host, where_true
from lmadapt_torch.text import END, Vocabulary
from lmadapt_torch.text.documents import numbered

# A browser is slow past these. The summary and the adapters' table are of the whole text.
MAX_DOCUMENTS, MAX_TOKENS = 2000, 120_000
_SHADES = [0.25, 1, 2, 4]  # the bits at which each deeper shade begins


@dataclass(frozen=True)
class Choices:
    """What rescoring adds to the page."""

    documents: Tensor  # [documents + 1] into the utterances
    lengths: Tensor  # [utterances] the tokens of each chosen hypothesis
    replaced: pa.Array  # [utterances] the first pass's text, or null where it was kept
    error_rates: Mapping[str, ErrorRate]


class Word(NamedTuple):
    text: str
    bits: float | None  # None for an unknown word
    shade: int  # below 0 for a loss
    ends: bool
    replaced: str | None  # at the end of an utterance


def write_report(
    path: Path,
    title: str,
    summary: object,
    gains: Gains,
    vocabulary: Vocabulary,
    names: pa.Array,
    choices: Choices | None = None,
) -> None:
    """`names` are the documents', and `summary` is a result as it prints itself."""
    known = where_true(gains.known)
    static, adapted = (perplexity(take(each, known)) for each in (gains.static, gains.adapted))
    shown = min(gains.text.n_documents, MAX_DOCUMENTS)
    columns = _by_document(gains, choices)
    rows = zip(*(to_host(values[:shown]).tolist() for values in columns.values()), strict=True)
    texts = _texts(gains, vocabulary, choices, shown)
    page = _rendered(
        title=title,
        summary=str(summary).splitlines(),
        adapters=contributions(gains),
        static=static,
        adapted=adapted,
        rescored=choices is not None,
        rates=list(choices.error_rates if choices else ()),
        documents=[
            {"name": name, "words": words, **dict(zip(columns, row, strict=True))}
            for name, words, row in zip(names[:shown].to_pylist(), texts, rows, strict=True)
        ],
        n_documents=gains.text.n_documents,
        shades=_SHADES,
    )
    with open_output(path) as file:
        file.write(page.encode(errors="backslashreplace"))


def write_rescoring_report(path: Path, run: RescoringRun) -> None:
    before, hypotheses = run.first_pass, run.rescorer.lists
    gains = Gains.of_choices(run.rescorer, run.result.weights, run.best)
    names = numbered(before.docs.take(to_host(hypotheses.documents[:-1])))
    lengths = take(hypotheses.text.offsets.diff(), run.best)
    replaced = pc.if_else(pc.not_equal(run.grouped.lists.best, before.best), before.best, None)
    choices = Choices(hypotheses.documents, lengths, replaced, run.grouped.error_rates)
    title = f"Rescoring {before.name}"
    write_report(path, title, run.result, gains, run.vocabulary, names, choices)


def _by_document(gains: Gains, choices: Choices | None) -> dict[str, Tensor]:
    """Each [documents]; a figure of nothing is NaN."""
    text = gains.text
    values = torch.stack([torch.ones_like(gains.static), gains.static, gains.adapted])
    known, *sums = segment_sum(
        text.documents, values.where(gains.known, 0).double(), text.n_documents
    )
    static, adapted = ((-total / known).exp() for total in sums)
    columns = {"tokens": text.offsets.diff(), "static_perplexity": static, "perplexity": adapted}
    if choices is not None:
        documents = segment_ids(choices.documents)
        for name, rate in choices.error_rates.items():
            counts = torch.stack([rate.counts.sum(0), rate.lengths]).double()
            errors, lengths = segment_sum(documents, counts, text.n_documents)
            columns[name] = 100 * errors / lengths
    return columns


def _texts(
    gains: Gains, vocabulary: Vocabulary, choices: Choices | None, shown: int
) -> list[list[Word]]:
    """The opening words of the first documents, as many as a page can hold."""
    text = gains.text
    lengths = to_host(text.offsets.diff()[:shown])
    limit = _longest(lengths)
    tokens = where_true((text.positions < limit) & (text.documents < shown))
    ids, known = take(text.words, tokens), to_host(take(gains.known, tokens))
    bits = to_host(take(gains.adapted - gains.static, tokens)) / math.log(2)
    shades = np.digitize(np.abs(bits), _SHADES) * np.where(bits < 0, -1, 1) * known
    replaced: dict[int, str | None] = {}
    if choices is not None:
        ends = (to_host(choices.lengths).cumsum() - 1).tolist()
        replaced = dict(zip(ends, choices.replaced.to_pylist(), strict=True))
    words = list(
        map(
            Word,
            vocabulary.spell(ids),
            np.where(known, bits.astype(object), np.full(len(bits), None)),
            shades.tolist(),
            to_host(ids == END).tolist(),
            map(replaced.get, to_host(tokens).tolist()),
        )
    )
    offsets = np.append(0, lengths.clip(max=limit).cumsum())
    return [words[start:end] for start, end in pairwise(offsets)]


def _longest(lengths: NDArray[np.int64]) -> int:
    """The most tokens that each document may show, so that all show `MAX_TOKENS` at most."""
    rising = np.sort(lengths)
    room = (MAX_TOKENS - (rising.cumsum() - rising)) // np.arange(len(rising), 0, -1)
    return int(room[rising > room][0]) if (rising > room).any() else MAX_TOKENS


def _rendered(**values: Any) -> str:
    import jinja2

    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("lmadapt_torch.evaluate", "."),
        autoescape=True,
        finalize=lambda value: escape_controls(value) if type(value) is str else value,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters["figure"] = lambda value, spec: (
        format(value, spec) if math.isfinite(value) else "–"
    )
    return pages.get_template("report.html").render(values)
