import numpy as np
import pytest

from lmadapt_torch.files.strings import decimal_lines


@pytest.mark.parametrize("last", [-1e-6, -np.inf, -1e15])
def test_numbers_are_written_as_python_writes_them(last):
    numbers = np.append(-np.random.default_rng(0).lognormal(1, 3, 999), [0, -99, last])
    assert decimal_lines(numbers) == "".join(f"{number:.6f}\n" for number in numbers)
    assert decimal_lines(numbers[:0]) == ""
