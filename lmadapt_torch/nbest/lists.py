"""N-best lists, and writing them as JSON Lines, or their best hypotheses as Kaldi text or trn."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files import FilePath, open_output
from lmadapt_torch.files.lines import first_seen_codes, is_duplicate
from lmadapt_torch.files.paths import content_suffix, plain_name
from lmadapt_torch.files.strings import STRING, collapse_spaces, join, normalise_text, to_numpy
from lmadapt_torch.limits import MAX_LIST_SIZE
from lmadapt_torch.nbest.lattice_paths import Paths
from lmadapt_torch.nbest.lattices import Lattices
from lmadapt_torch.tensors import from_host
from lmadapt_torch.transcript import TimedWord, ctm_line

Scores = dict[str, NDArray[np.float64]]

_NEG_INF_MARGIN = 100  # where a score of -inf is put

OutputFormat = Literal["jsonl", "kaldi", "trn", "ctm"]


@dataclass(frozen=True, repr=False, eq=False)
class NbestLists:
    """Each list has the recogniser's own choice first, and at least one hypothesis."""

    name: str  # what to call the source in a message
    ids: pa.Array  # [utterances]
    docs: pa.Array  # [utterances] null where none is given
    refs: pa.Array  # [utterances] likewise
    offsets: NDArray[np.int64]  # [utterances + 1]
    texts: pa.Array  # [hypotheses]
    scores: Scores  # `score`, and perhaps `am`, `lm` and `first_pass_score`; each [hypotheses]
    lattices: Lattices | None = None  # if the lists are only the best paths of these

    @staticmethod
    def of(
        name: object,
        ids: pa.Array,
        utterances: NDArray[np.int64],
        texts: pa.Array,
        scores: Scores,
        ranks: NDArray[np.float64] | None = None,
    ) -> "NbestLists":
        """Builds the lists from hypotheses in any order, with their utterances [hypotheses].

        They are put in the order of their ranks, or else of their scores. An empty list gets one
        empty hypothesis.
        """
        if not len(ids):
            raise LmadaptError(f"{name}: there are no N-best lists here.")
        if (again := is_duplicate(ids := normalise_text(ids))).any():
            raise LmadaptError(f"{name}: the id '{ids[again.argmax()]}' is repeated.")
        for key, values in scores.items():
            if (faults := ~(values < np.inf)).any():
                first = faults.argmax()
                raise LmadaptError(
                    f"{name}: a hypothesis of '{ids[utterances[first]]}' has the {key} "
                    f"{values[first]}. It must be a number."
                )
        if (sizes := np.bincount(utterances, minlength=len(ids))).max() > MAX_LIST_SIZE:
            raise LmadaptError(
                f"{name}: the list '{ids[sizes.argmax()]}' has {sizes.max():,} hypotheses, and the "
                f"limit is {MAX_LIST_SIZE:,}."
            )
        empty = np.flatnonzero(sizes == 0)
        utterances = np.append(utterances, empty)
        ranks = np.pad(-scores["score"] if ranks is None else ranks, (0, len(empty)))
        order = np.lexsort((ranks, utterances))
        texts = pa.concat_arrays(
            [collapse_spaces(texts), pa.repeat(pa.scalar("", STRING), len(empty))]
        )
        scores = {key: np.pad(_finite(v), (0, len(empty)))[order] for key, v in scores.items()}
        offsets = np.append(0, np.bincount(utterances).cumsum())
        nulls = pa.nulls(len(ids), STRING)
        return NbestLists(
            name=str(name),
            ids=ids,
            docs=nulls,
            refs=nulls,
            offsets=offsets,
            texts=texts.take(order),
            scores=scores,
        )

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"NbestLists({len(self)} utterances, {len(self.texts)} hypotheses)"

    @property
    def utterances(self) -> NDArray[np.int64]:
        """The utterance of each hypothesis, [hypotheses]."""
        return np.arange(len(self)).repeat(np.diff(self.offsets))

    @property
    def best(self) -> pa.Array:
        """The first text of each list, [utterances]."""
        return self.texts.take(self.offsets[:-1])

    def select(self, utterances: NDArray[np.int64]) -> "NbestLists":
        sizes = np.diff(self.offsets)[utterances]
        offsets = np.append(0, sizes.cumsum())
        kept = np.arange(offsets[-1]) + (self.offsets[utterances] - offsets[:-1]).repeat(sizes)
        ids, docs, refs = (column.take(utterances) for column in (self.ids, self.docs, self.refs))
        scores = {key: values[kept] for key, values in self.scores.items()}
        lattices = None if self.lattices is None else self.lattices.select(from_host(utterances))
        texts = self.texts.take(kept)
        return NbestLists(
            name=self.name,
            ids=ids,
            docs=docs,
            refs=refs,
            offsets=offsets,
            texts=texts,
            scores=scores,
            lattices=lattices,
        )

    def head(self, count: int) -> "NbestLists":
        """Keeps only the first hypotheses of each list."""
        kept = np.flatnonzero(np.arange(len(self.texts)) - self.offsets[self.utterances] < count)
        scores = {key: values[kept] for key, values in self.scores.items()}
        offsets = np.searchsorted(kept, self.offsets)
        return replace(self, offsets=offsets, texts=self.texts.take(kept), scores=scores)

    def with_paths(self, paths: Paths) -> "NbestLists":
        """The lists with these hypotheses after each one's own.

        A text that it has keeps its place, with the new scores.
        """
        both = Paths.concat([Paths(self.utterances, self.texts, self.scores), paths])
        keys = first_seen_codes(collapse_spaces(both.texts)) * len(self) + both.lattices
        _, firsts = np.unique(keys, return_index=True)
        lasts = len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1]
        new = both.take(lasts)
        lists = NbestLists.of(self.name, self.ids, *new, ranks=firsts.astype(np.float64))
        return replace(self, offsets=lists.offsets, texts=lists.texts, scores=lists.scores)

    def ranked(self, order: NDArray[np.int64], score: NDArray[np.float64]) -> "NbestLists":
        """The lists with a new score [hypotheses], in this order. The old one is kept beside it."""
        scores = self.scores | {"score": score, "first_pass_score": self.scores["score"]}
        return replace(
            self,
            texts=self.texts.take(order),
            scores={k: v[order] for k, v in scores.items()},
            lattices=None,
        )

    def save(self, path: FilePath, format: OutputFormat | None = None) -> None:
        """Writes them as JSON Lines, or the first texts as `kaldi` or `trn`.

        By default, the file's name tells the format.
        """
        write_lists(self.as_table(), Path(path), format)

    def as_table(self) -> pa.Table:
        """A row for each utterance, with its first hypothesis as its `text`."""
        hypotheses = pa.StructArray.from_arrays(
            [self.texts, *(values.round(6) for values in self.scores.values())],
            ["text", *self.scores],
        )
        lists = pa.LargeListArray.from_arrays(self.offsets, hypotheses)
        return pa.table(
            {"id": self.ids, "doc": self.docs, "ref": self.refs, "text": self.best, "hyps": lists}
        )

    @property
    def has_references(self) -> bool:
        """True if all have one, and false if none has. Anything between is an error."""
        if 0 < self.refs.null_count < len(self):
            missing = self.ids[to_numpy(pc.is_null(self.refs)).argmax()]
            raise LmadaptError(f"{self.name}: '{missing}' has no reference, though others do.")
        return not self.refs.null_count


def _finite(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return values.clip(min=values[np.isfinite(values)].min(initial=0) - _NEG_INF_MARGIN)


def check_list_size(size: int | None, what: str = "the list size") -> None:
    if size is not None and not 1 <= size <= MAX_LIST_SIZE:
        raise LmadaptError(f"{what} must be at least 1, and at most {MAX_LIST_SIZE:,}.")


def output_lines(lists: pa.Table, format: OutputFormat) -> Iterable[str]:
    """Returns the lines of a table that has a row for each utterance, as in JSON Lines."""
    if format == "jsonl":
        return _json_lines(lists)
    has_word_times = "words" in lists.column_names
    if format not in ("kaldi", "trn") and not (format == "ctm" and has_word_times):
        raise LmadaptError(
            f"for these lists, the output format '{format}' is not one of jsonl, kaldi, trn."
        )
    ids, best = (lists[name].combine_chunks() for name in ("id", "text"))
    unfit = to_numpy(pc.match_substring_regex(ids, r"^$|[\s()]" if format == "trn" else r"^$|\s"))
    if unfit.any():
        raise LmadaptError(f"{format} cannot hold the id '{ids[unfit.argmax()]}'; use jsonl.")
    if format == "ctm":
        return _ctm_lines(ids, lists["words"].combine_chunks())
    columns = [ids, best] if format == "kaldi" else [best, join(["(", ids, ")"], "")]
    lines: list[str] = pc.ascii_trim_whitespace(join(columns, " ")).to_pylist()
    return lines


def format_of(path: Path) -> OutputFormat:
    """trn for .trn, Kaldi's for .txt or a file named text, and else JSON Lines."""
    if (suffix := content_suffix(path)) in (".txt", ".text") or plain_name(path) == "text":
        return "kaldi"
    return "trn" if suffix == ".trn" else "jsonl"


def write_lists(lists: pa.Table, path: Path, format: OutputFormat | None) -> None:
    lines = output_lines(lists, format or format_of(path))
    with open_output(path) as file:
        file.writelines(f"{line}\n".encode() for line in lines)


def _ctm_lines(ids: pa.Array, words: pa.Array) -> Iterator[str]:
    owners = ids.take(pc.list_parent_indices(words)).to_pylist()
    for name, word in zip(owners, words.flatten().to_pylist(), strict=True):
        yield ctm_line(name, TimedWord(**word))


def _json_lines(lists: pa.Table) -> Iterator[str]:
    for record in lists.to_pylist():
        yield json.dumps({k: v for k, v in record.items() if v is not None}, ensure_ascii=False)
