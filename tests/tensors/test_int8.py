import pytest
import torch
from torch import nn

from lmadapt_torch.recognisers import choose_precision, loading
from lmadapt_torch.tensors import int8
from lmadapt_torch.tensors.int8 import (
    Int8Linear,
    fbgemm,
    has_int8,
    onednn,
    quantise_linear_layers,
    works,
)

needs_int8 = pytest.mark.skipif(not has_int8(), reason="torch has no oneDNN here")


@pytest.mark.parametrize("kernel", [fbgemm, onednn])
@pytest.mark.parametrize("bias", [True, False])
def test_each_row_is_close_whatever_the_size_of_the_others(bias, kernel):
    if not works(kernel):
        pytest.skip("torch lacks this kernel here")
    torch.manual_seed(0)
    layer = nn.Linear(256, 130, bias).requires_grad_(False)
    inputs = torch.randn(2, 3, 256) * torch.tensor([[1, 1e4, 0.1], [0, 1, 1]])[:, :, None]
    inputs[1, 1] = layer.weight[0].sign()  # every product of this row is as large as can be
    errors = (Int8Linear(layer, kernel)(inputs) - layer(inputs)).norm(dim=2)
    assert (errors <= 0.03 * (inputs @ layer.weight.T).norm(dim=2) + 1e-6).all()


@needs_int8
def test_only_large_linear_layers_are_replaced():
    network = nn.Sequential(nn.Sequential(nn.Linear(128, 256), nn.GELU()), nn.Linear(256, 32))
    quantise_linear_layers(network)
    assert [type(layer) for layer in (*network[0], network[1])] == [Int8Linear, nn.GELU, nn.Linear]


@needs_int8
def test_one_kernel_stands_in_for_the_other(monkeypatch):
    monkeypatch.setattr(int8, "fbgemm", lambda *_: torch.ops.quantized.no_such_operator)
    network = nn.Sequential(nn.Linear(128, 128)).requires_grad_(False)
    inputs = torch.randn(2, 128)
    expected = network(inputs)
    quantise_linear_layers(network, has_few_rows=lambda name: True)
    assert isinstance(network[0], Int8Linear)
    torch.testing.assert_close(network(inputs), expected, atol=0.05, rtol=0)


def test_without_the_kernel_the_usual_precision_is_used(monkeypatch, caplog):
    monkeypatch.setattr(loading, "has_int8", lambda: False)
    assert choose_precision("int8", torch.device("cpu")) == torch.float32
    assert "int8 needs a CPU" in caplog.text
