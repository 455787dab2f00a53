"""Documents of raw lines."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.distributed import ProcessGroup
from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.files.strings import STRING, buffers_of, split_words, string_array, to_numpy

INLINE = "the given text"


@dataclass(frozen=True)
class Documents:
    lines: pa.Array  # [lines] strings; some may be blank
    lengths: NDArray[np.int64]  # [documents] the lines in each
    fields: dict[str, pa.Array]  # such as `id`; each [documents] strings, or null
    name: str  # what to call the source in a message

    @property
    def inline(self) -> bool:
        """Whether the caller gave the strings themselves."""
        return self.name is INLINE

    @property
    def offsets(self) -> NDArray[np.int64]:
        """Offsets [documents + 1] into the lines."""
        return np.append(0, self.lengths.cumsum())

    def names(self) -> pa.Array:
        return numbered(self.field("id"))

    def field(self, name: str) -> pa.Array:
        """A field's strings [documents]; null where the source gives none."""
        return self.fields[name] if name in self.fields else pa.nulls(len(self.lengths), STRING)

    def by_word(self, name: str, n_words: NDArray[np.int64], needed: NDArray[np.bool_]) -> pa.Array:
        """A field's items. Each `needed` document must have one for each of its words."""
        items, offsets = split_words(self.field(name).fill_null(""))
        if (wrong := needed & (np.diff(offsets) != n_words)).any():
            first = int(wrong.argmax())
            raise LmadaptError(
                f"{self.name}: the document '{self.names()[first]}' has {n_words[first]} words, "
                f'but {np.diff(offsets)[first]} in its "{name}".'
            )
        return items

    def select(self, documents: NDArray[np.int64]) -> "Documents":
        lengths = self.lengths[documents]
        shifts = self.offsets[documents] - (lengths.cumsum() - lengths)
        lines = self.lines.take(np.arange(lengths.sum()) + shifts.repeat(lengths))
        fields = {key: values.take(documents) for key, values in self.fields.items()}
        return Documents(lines, lengths, fields, self.name)

    def by_line(self) -> "Documents":
        """A document for each line. Of its fields it keeps the id, as tags would no longer fit."""
        owners = np.arange(len(self.lengths)).repeat(self.lengths)
        return replace(
            Documents.of_lines(self.lines, self.name), fields={"id": self.field("id").take(owners)}
        )

    def in_lines(self) -> "Documents":
        """The documents of a reader that did not split lines, as they would be if it had."""
        lines = pc.split_pattern(self.lines, "\n")
        lengths = np.diff(to_numpy(lines.offsets)[self.offsets]).astype(np.int64)
        return replace(self, lines=pc.ascii_trim_whitespace(lines.flatten()), lengths=lengths)

    def as_one(self, name: str) -> "Documents":
        """One document with this id."""
        return Documents(
            self.lines, np.array([len(self.lines)]), {"id": string_array([name])}, self.name
        )

    def in_passages(self, *, continued: bool) -> "Documents":
        """Cuts each very long document at line ends. All but its first passage are marked.

        `continued` marks the first document too.
        """
        starts = buffers_of(self.lines)[1]
        offsets = self.offsets
        is_long = np.diff(starts[offsets]) > LONGEST_DOCUMENT
        if not (continued or is_long.any()):
            return self
        owners = np.arange(len(self.lengths)).repeat(self.lengths)
        passages = (starts[:-1] - starts[offsets[owners]]) // _PASSAGE_BYTES * is_long[owners]
        firsts = np.flatnonzero(np.diff(owners, prepend=-1) | np.diff(passages, prepend=0))
        fields = {key: values.take(owners[firsts]) for key, values in self.fields.items()}
        is_later = (passages[firsts] > 0) | (continued & (firsts == 0))
        fields[CONTINUED_FIELD] = pa.array(is_later, mask=~is_later).cast(STRING)
        return Documents(self.lines, np.diff(firsts, append=len(self.lines)), fields, self.name)

    def local_share(self, group: ProcessGroup) -> "Documents":
        """This rank's contiguous share of the documents. All shares hold about as many bytes."""
        if group.size == 1:
            return self
        offsets = self.offsets
        starts = buffers_of(self.lines)[1][offsets]
        share = group.local_slice(int(starts[-1]) + 1)
        first, last = np.searchsorted(starts[:-1], [share.start, share.stop])
        fields = {key: values[first:last] for key, values in self.fields.items()}
        lines = self.lines[offsets[first] : offsets[last]]
        return Documents(lines, self.lengths[first:last], fields, self.name)

    @staticmethod
    def of_texts(texts: pa.Array, fields: dict[str, pa.Array], name: str) -> "Documents":
        lines = pc.split_pattern(texts, "\n")
        lengths = np.diff(to_numpy(lines.offsets)).astype(np.int64)
        return Documents(lines.flatten(), lengths, fields, name)

    @staticmethod
    def of_lines(lines: pa.Array, name: str) -> "Documents":
        """A document for each."""
        return Documents(lines, np.ones(len(lines), np.int64), {}, name)

    @staticmethod
    def concatenate(parts: Sequence["Documents"], name: str) -> "Documents":
        keys = {key for part in parts for key in part.fields}
        return Documents(
            parts[0].lines if len(parts) == 1 else pa.concat_arrays([p.lines for p in parts]),
            np.concatenate([part.lengths for part in parts]),
            {key: pa.concat_arrays([part.field(key) for part in parts]) for key in keys},
            name,
        )


def numbered(ids: pa.Array, first: int = 0) -> pa.Array:
    """Each id, or where it is null its number."""
    return pc.coalesce(ids, pa.array(first + np.arange(len(ids))).cast(STRING))


LABEL_FIELD = "topic"
CONTINUED_FIELD = "<continued>"
LONGEST_DOCUMENT = 1 << 23  # bytes
_PASSAGE_BYTES = 1 << 20
