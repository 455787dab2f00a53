import json
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch import LmadaptError
from lmadapt_torch.files import Block
from lmadapt_torch.files import jsonl as json_screening

LIMIT = 3
texts = st.text('[]{}"\\\na;', max_size=8)
values = st.recursive(
    texts, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(texts, inner, max_size=3)
)


def depth(value):
    if isinstance(value, str):
        return 0
    return 1 + max(map(depth, value.values() if isinstance(value, dict) else value), default=0)


@given(st.lists(values, min_size=1, max_size=5), st.integers(1, 40), st.sampled_from(["", "\n"]))
def test_the_first_line_past_the_limit_is_refused_and_no_other(rows, piece, end):
    records = [{"x": row} for row in rows]
    block = Block(Path("a"), ("\n".join(map(json.dumps, records)) + end).encode(), 1)
    deep = [number for number, record in enumerate(records, 1) if depth(record) > LIMIT]
    with (
        patch.object(json_screening, "MAX_JSON_DEPTH", LIMIT),
        patch("lmadapt_torch.files.strings._CACHED_BYTES", piece),
    ):
        if deep:
            with pytest.raises(LmadaptError, match=f"line {deep[0]}: this JSON nests"):
                json_screening.screen(block)
        else:
            assert json_screening.screen(block)


@pytest.mark.parametrize(
    ("data", "objects"),
    [
        (b"{}\n{}", True),
        (b"\n {}\n\n\t{}\n", True),
        (b"{}\nnull\n", False),
        (b"{}\n null", False),
        (b"null\n{}", False),
        (b'{"a":\n{}}\n', False),
    ],
)
def test_lines_that_are_no_objects_are_noticed(data, objects):
    assert json_screening.screen(Block(Path("a"), data, 1)) is objects
