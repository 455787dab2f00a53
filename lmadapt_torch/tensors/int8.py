"""Linear layers in 8-bit integers, for inference on a CPU.

Weights have a scale for each output, and inputs one for each row, so that a token with a large
activation does not cost the others their precision.

There are two kernels, and either stands in where torch lacks the other. oneDNN's is the faster on
many rows. FBGEMM's is up to three times as fast on the few rows of a decoding step, but torch has
deprecated the tensors that it is made from.
"""

import warnings
from collections.abc import Callable, Container, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, cast

import torch
from torch import Tensor, nn

# Without VNNI, a pair of 8-bit products can overflow its 16-bit sum, so one side gets 7 bits.
# Inputs have the outliers: taking the bit from them moves Whisper's output 2.5 times as far, in KL.
_INPUT_ZERO = 128
_INPUT_RANGE = 127
_WEIGHT_RANGE = 63
_LEAST_SCALE = 1e-20
_SMALLEST = 128  # inputs and outputs

# From floats [rows, inputs] within the input range, which it may overwrite, to [rows, outputs].
Product = Callable[[Tensor], Tensor]
# From int8 weights [outputs, inputs] and their scales [outputs].
Kernel = Callable[[Tensor, Tensor], Product]


def fbgemm(weights: Tensor, scales: Tensor) -> Product:
    zeros = torch.zeros(len(weights), dtype=torch.int64)
    with warnings.catch_warnings(action="ignore"):
        quantised = torch._make_per_channel_quantized_tensor(weights, scales.double(), zeros, 0)
    packed = torch.ops.quantized.linear_prepack(quantised, None)
    linear = torch.ops.quantized.linear_with_input_q_dq_qweight_dq_output_fp32
    return lambda rows: linear(rows, 1.0, _INPUT_ZERO, packed)


def onednn(weights: Tensor, scales: Tensor) -> Product:
    zeros = torch.zeros(len(weights), dtype=torch.int64)
    packed = torch.ops.onednn.qlinear_prepack(weights, None)

    def product(rows: Tensor) -> Tensor:
        rounded = rows.add_(_INPUT_ZERO + 0.5).short().byte()  # thrice as fast as in one step
        sums: Tensor = torch.ops.onednn.qlinear_pointwise(
            rounded, 1.0, _INPUT_ZERO, packed, scales, zeros, None,
            1.0, 0, torch.float32, "none", [], "",
        )  # fmt: skip
        return sums

    return product


class Int8Linear(nn.Module):
    def __init__(self, layer: nn.Linear | nn.Conv1d, kernel: Kernel) -> None:
        super().__init__()
        weight = layer.weight.detach().float().flatten(1)
        scales = _largest(weight).div_(_WEIGHT_RANGE)
        self._product = kernel((weight / scales).round_().to(torch.int8), scales[:, 0])
        self._bias = None if layer.bias is None else layer.bias.detach().float()

    def forward(self, inputs: Tensor) -> Tensor:
        """Maps [..., inputs] to [..., outputs]."""
        rows = inputs.reshape(-1, inputs.shape[-1])
        scales = _largest(rows).div_(_INPUT_RANGE)
        sums = self._product(rows / scales)
        if self._bias is None:
            sums.mul_(scales)
        else:
            torch.addcmul(self._bias, sums, scales, out=sums)
        return sums.view(*inputs.shape[:-1], -1)


class Int8Pointwise(nn.Module):
    """A convolution with a width of 1, which is a linear layer over the channels."""

    def __init__(self, layer: nn.Conv1d, kernel: Kernel) -> None:
        super().__init__()
        self._linear = Int8Linear(layer, kernel)

    def forward(self, inputs: Tensor) -> Tensor:
        """Maps [batch, inputs, frames] to [batch, outputs, frames]."""
        return cast(Tensor, self._linear(inputs.mT)).mT


def _is_pointwise(layer: nn.Module) -> bool:
    if type(layer) is not nn.Conv1d:
        return False
    return (layer.kernel_size, layer.stride, layer.padding, layer.groups) == ((1,), (1,), (0,), 1)


def _largest(rows: Tensor) -> Tensor:
    """Each row's largest magnitude [rows, 1]. `abs` would copy them all."""
    lowest = rows.amin(1, keepdim=True)
    return rows.amax(1, keepdim=True).maximum(lowest.neg_()).clamp_(min=_LEAST_SCALE)


@cache
def works(kernel: Kernel) -> bool:
    """Whether this build of torch has it, and gets the right answer from it."""
    with torch.random.fork_rng(devices=()):
        layer = nn.Linear(64, 16).requires_grad_(False)
    layer.weight.fill_(1)
    layer.bias.zero_()
    try:
        return bool((Int8Linear(layer, kernel)(torch.ones(3, 64)) - 64).abs().max() < 0.5)
    except (AttributeError, RuntimeError, NotImplementedError):
        return False


def has_int8() -> bool:
    return works(onednn) or works(fbgemm)


@contextmanager
def called_layers(network: nn.Module) -> Iterator[set[nn.Module]]:
    """Gives a set, which gets the layers that are called in the block.

    Some networks, such as WavLM, read a layer's weights themselves. Such a layer must stay.
    """
    called: set[nn.Module] = set()
    with ExitStack() as hooks:
        for layer in network.modules():
            hooks.enter_context(layer.register_forward_pre_hook(lambda own, _: called.add(own)))
        yield called


def quantise_linear_layers(
    network: nn.Module,
    has_few_rows: Callable[[str], bool] = lambda name: False,
    only: Container[nn.Module] | None = None,
) -> None:
    """Replaces them, and pointwise convolutions, in place. Small ones gain nothing, and stay."""
    names = [
        name
        for name, layer in network.named_modules()
        if type(layer) is nn.Linear or _is_pointwise(layer)
        if min(cast(Tensor, layer.weight).shape[:2]) >= _SMALLEST
        and (only is None or layer in only)
    ]
    for name in names:
        kernels = (fbgemm, onednn) if has_few_rows(name) else (onednn, fbgemm)
        layer: Any = network.get_submodule(name)
        kind = Int8Linear if type(layer) is nn.Linear else Int8Pointwise
        network.set_submodule(name, kind(layer, next(filter(works, kernels))))
