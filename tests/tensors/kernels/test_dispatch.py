import time

import pytest
import torch

from lmadapt_torch.tensors import KeyTable
from lmadapt_torch.tensors.kernels import dispatch
from lmadapt_torch.tensors.kernels.dispatch import Dispatcher

ONE = torch.ones(1)


def twin(*args):
    time.sleep(0.02)
    return "twin"


def use_kernel(monkeypatch, error=None):
    calls = []

    def kernel(*args):
        calls.append(args)
        if error:
            raise error
        return "kernel"

    monkeypatch.setattr(dispatch, "kernel_of", lambda _: kernel)
    return calls


def test_kernels_start_once_the_twins_have_taken_as_long_as_that_does(monkeypatch):
    use_kernel(monkeypatch)
    dispatcher = Dispatcher(0.01, "cpu")
    assert [dispatcher.call(twin, ONE) for _ in range(3)] == ["twin", "kernel", "kernel"]


def test_the_twin_runs_unless_every_tensor_is_on_the_gpu(monkeypatch):
    use_kernel(monkeypatch)
    split = KeyTable(ONE, (torch.ones(1, device="meta"),))
    assert Dispatcher(0, "cpu").call(twin, split, ONE) == "twin"
    assert Dispatcher(0, "cuda").call(twin, ONE) == "twin"


@pytest.mark.parametrize(
    "error", [ImportError("No module named 'triton'"), RuntimeError("Failed to find C compiler")]
)
def test_the_twin_runs_where_triton_cannot(monkeypatch, caplog, error):
    calls, dispatcher = use_kernel(monkeypatch, error), Dispatcher(0, "cpu")
    assert [dispatcher.call(twin, ONE) for _ in range(2)] == ["twin", "twin"]
    assert len(calls) == caplog.text.count(str(error)) == 1


def test_a_lack_of_memory_is_not_taken_for_a_fault_of_triton(monkeypatch):
    use_kernel(monkeypatch, torch.OutOfMemoryError("CUDA out of memory"))
    with pytest.raises(torch.OutOfMemoryError):
        Dispatcher(0, "cpu").call(twin, ONE)
