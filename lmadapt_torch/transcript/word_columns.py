"""The timed words of many utterances as an Arrow column: a list of structs for each."""

from collections.abc import Iterable, Sequence

import pyarrow as pa

from lmadapt_torch.files.strings import STRING
from lmadapt_torch.transcript.words import TimedWord

_WORD = pa.struct(zip(TimedWord._fields, [STRING, *[pa.float64()] * 3], strict=True))


def word_column(utterances: Iterable[Sequence[TimedWord]]) -> pa.Array:
    return pa.array(map(list, utterances), pa.large_list(_WORD))


def words_by_id(ids: pa.Array, column: pa.Array) -> dict[str, list[TimedWord]]:
    rows = zip(ids.to_pylist(), column.to_pylist(), strict=True)
    return {name: [TimedWord(**word) for word in row] for name, row in rows}
