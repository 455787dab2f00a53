"""Linear layers in 8-bit integers, for inference on a CPU.

Weights have a scale for each output, and inputs one for each row, so that a token with a large
activation does not cost the others their precision. The kernel is oneDNN's, which torchao also
uses; it needs none of torch's deprecated quantised tensors.
"""

from functools import cache

import torch
from torch import Tensor, nn

# Inputs take 7 bits, because without VNNI a pair of 8-bit products can overflow its 16-bit sum.
_INPUT_ZERO, _INPUT_RANGE, _WEIGHT_RANGE = 64, 63, 127
_LEAST_SCALE = 1e-20
_SMALLEST = 128  # inputs and outputs


class Int8Linear(nn.Module):
    def __init__(self, layer: nn.Linear) -> None:
        super().__init__()
        weight = layer.weight.detach().float()
        self._scales = weight.abs().amax(1).clamp_(min=_LEAST_SCALE) / _WEIGHT_RANGE
        self._zeros = torch.zeros(len(weight), dtype=torch.int64)
        rounded = (weight / self._scales[:, None]).round_().to(torch.int8)
        self._packed = torch.ops.onednn.qlinear_prepack(rounded, None)
        self._bias = None if layer.bias is None else layer.bias.detach().float()

    def forward(self, inputs: Tensor) -> Tensor:
        """From [..., inputs] to [..., outputs]."""
        rows = inputs.reshape(-1, inputs.shape[-1])
        scales = rows.abs().amax(1, keepdim=True).clamp_(min=_LEAST_SCALE).div_(_INPUT_RANGE)
        rounded = (rows / scales).add_(_INPUT_ZERO + 0.5).to(torch.uint8)
        sums: Tensor = torch.ops.onednn.qlinear_pointwise(
            rounded, 1.0, _INPUT_ZERO, self._packed, self._scales, self._zeros, None,
            1.0, 0, torch.float32, "none", [], "",
        )  # fmt: skip
        if self._bias is None:
            sums.mul_(scales)
        else:
            torch.addcmul(self._bias, sums, scales, out=sums)
        return sums.view(*inputs.shape[:-1], -1)


@cache
def has_int8() -> bool:
    """Whether this build of torch has the kernel, and gets the right answer from it."""
    layer = nn.Linear(64, 16, device="meta").to_empty(device="cpu").requires_grad_(False)
    layer.weight.fill_(1)
    layer.bias.zero_()
    try:
        return bool((Int8Linear(layer)(torch.ones(3, 64)) - 64).abs().max() < 0.5)
    except (AttributeError, RuntimeError, NotImplementedError):
        return False


def quantise_linear_layers(network: nn.Module) -> None:
    """Replaces them in place. Smaller layers, which gain nothing, stay."""
    for name, child in network.named_children():
        if type(child) is nn.Linear and min(child.in_features, child.out_features) >= _SMALLEST:
            setattr(network, name, Int8Linear(child))
        else:
            quantise_linear_layers(child)
