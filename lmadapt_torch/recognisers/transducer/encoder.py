"""Changes to a FastConformer encoder that leave its output as it is, and save a CPU time."""

from typing import Any, cast

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d


class _PositionTable(nn.Module):
    """A layer's keys for relative positions. They depend on the clip only by its length."""

    def __init__(self, keys: Tensor) -> None:
        super().__init__()
        self._keys = keys  # [1, 2 * most frames - 1, size], with position 0 in the middle

    def forward(self, positions: Tensor) -> Tensor:
        margin = (self._keys.shape[1] - positions.shape[1]) // 2
        return self._keys[:, margin : margin + positions.shape[1]].expand(len(positions), -1, -1)


class _ChannelsLast(nn.Module):
    """A depthwise convolution over time, as one in two dimensions. That is ten times as fast."""

    def __init__(self, layer: nn.Conv1d) -> None:
        super().__init__()
        self._layer = layer

    def forward(self, inputs: Tensor) -> Tensor:
        """Maps [batch, channels, frames] to the same."""
        layer = self._layer
        image = inputs[:, :, None].contiguous(memory_format=torch.channels_last)
        padding = 0, cast(int, layer.padding[0])
        weight = layer.weight[:, :, None]
        return conv2d(image, weight, layer.bias, padding=padding, groups=layer.groups)[:, :, 0]


def streamline(encoder: Any, most_frames: int) -> None:
    """Changes it in place. No clip may then have more frames."""
    positions = encoder.encode_positions(torch.zeros((1, most_frames, 0)))
    encoder.subsampling.to(memory_format=torch.channels_last)
    for layer in encoder.layers:
        attention = layer.self_attn
        attention.relative_k_proj = _PositionTable(attention.relative_k_proj(positions))
        layer.conv.depthwise_conv = _ChannelsLast(layer.conv.depthwise_conv)
