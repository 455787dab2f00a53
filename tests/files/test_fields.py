import re

import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch.files.fields import Fields, WordFinder


def drawn(alphabet, **sizes):
    return st.lists(st.sampled_from(alphabet), **sizes).map(bytes)


def fields_of(data):
    return Fields.of_lines(np.frombuffer(data, np.uint8))


@given(drawn(b"ab \t\n\0\x0b\xa0"))
def test_fields_equal_a_split_of_each_line(data):
    fields, offsets = fields_of(data)
    found = [part.tolist() for part in np.split(np.array(fields.array(), object), offsets[1:-1])]
    assert found == [re.findall(rb"[^ \t]+", line) for line in data.split(b"\n")]


@given(st.lists(drawn(b"a\0\xff", min_size=1, max_size=4), min_size=1))
def test_words_are_found_exactly_at_every_length(tails):
    asked = [b"a" * length + tail for tail in tails for length in (0, 5, 12, 15, 30)]
    known = sorted(set(asked[::2]))
    found = WordFinder(pa.array(known, pa.large_binary())).find(fields_of(b" ".join(asked))[0])
    assert found.tolist() == [known.index(word) if word in known else -1 for word in asked]


def test_a_field_that_is_no_number_is_nan():
    assert fields_of(b"-1.5 2e1\n-inf")[0].floats().tolist() == [-1.5, 20, -np.inf]
    assert np.isnan(fields_of(b"1 x 3")[0].floats()).tolist() == [False, True, False]
