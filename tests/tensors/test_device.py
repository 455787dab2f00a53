import warnings

import pytest
import torch

from lmadapt_torch.tensors import choose_device, device


def old_driver():
    warnings.warn("The NVIDIA driver on your system is too old", stacklevel=1)
    return False


def old_card(*_, **__):
    raise RuntimeError("no kernel image is available for execution on the device")


@pytest.mark.parametrize(
    ("is_available", "cause"), [(old_driver, "too old"), (lambda: True, "no kernel")]
)
def test_an_unusable_gpu_is_named_and_the_cpu_is_used(monkeypatch, caplog, is_available, cause):
    monkeypatch.setattr(torch.cuda, "is_available", is_available)
    monkeypatch.setattr(torch, "ones", old_card)
    monkeypatch.setattr(device, "_has_usable_gpu", device._has_usable_gpu.__wrapped__)
    assert choose_device().type == "cpu"
    assert cause in caplog.text and "the CPU is used" in caplog.text
