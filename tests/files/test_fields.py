import re

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch.files.fields import Fields


def drawn(alphabet, **sizes):
    return st.lists(st.sampled_from(alphabet), **sizes).map(bytes)


def fields_of(data):
    return Fields.of_lines(np.frombuffer(data, np.uint8))


@given(drawn(b"ab \t\n\0\x0b\xa0"))
def test_fields_equal_a_split_of_each_line(data):
    fields, offsets = fields_of(data)
    found = [part.tolist() for part in np.split(np.array(fields.array(), object), offsets[1:-1])]
    assert found == [re.findall(rb"[^ \t]+", line) for line in data.split(b"\n")]


def test_a_field_that_is_no_number_is_nan():
    assert fields_of(b"-1.5 2e1\n-inf")[0].floats().tolist() == [-1.5, 20, -np.inf]
    assert fields_of(b"1 x 3")[0].floats().isnan().tolist() == [False, True, False]


@given(
    st.lists(st.from_regex(r"-?[0-9]{1,2}\.[0-9]{0,10}|-[0-9:/]\.[0-9:/e]{1,3}", fullmatch=True))
)
def test_decimals_are_read_as_python_reads_them(numbers):
    def value(number):
        try:
            return float(number)
        except ValueError:
            return np.nan

    found = fields_of(" ".join(numbers).encode())[0].floats()
    np.testing.assert_array_equal(found, np.array(list(map(value, numbers)), np.float32))
