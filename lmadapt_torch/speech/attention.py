"""Whisper's cross-attention: shared among beams, and as an alignment of tokens to frames."""

from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad, scaled_dot_product_attention


class SharedCrossAttention(torch.nn.Module):
    """The beams of a piece attend to the same frames, so here they are further queries of one row.

    That spares `generate` a copy of the keys and values for each beam, reordered at every step.
    """

    def __init__(self, inner: Any) -> None:
        super().__init__()
        self.inner = inner

    def listen(self, states: Tensor) -> None:
        self.keys, self.values = (
            self._heads(each(states)).contiguous()
            for each in (self.inner.k_proj, self.inner.v_proj)
        )

    def forward(
        self, hidden_states: Tensor, *arguments: Any, **options: Any
    ) -> tuple[Tensor, None]:
        self.queries = self._heads(
            self.inner.q_proj(hidden_states).view(len(self.keys), -1, hidden_states.shape[2])
        )
        mixed = scaled_dot_product_attention(self.queries, self.keys, self.values)
        return self.inner.out_proj(mixed.transpose(1, 2).reshape(hidden_states.shape)), None

    def weights(self, head: int) -> Tensor:
        """[pieces, tokens, frames], of the latest call."""
        return torch.softmax(
            self.queries[:, head] @ self.keys[:, head].mT / self.keys.shape[3] ** 0.5, 2
        )

    def _heads(self, values: Tensor) -> Tensor:
        return torch.unflatten(values, 2, (self.inner.num_heads, -1)).transpose(1, 2)


def monotonic_bounds(weights: Tensor, n_tokens: Tensor, n_frames: Tensor) -> Tensor:
    """Offsets [rows, tokens + 1] that part the frames among the tokens, in order, so that the most
    of the weights [rows, tokens, frames] is kept. Rows have n_tokens and n_frames [rows].

    best[t, f] = max over g <= f of best[t - 1, g] + sum(weights[t, g:f])
    """
    is_token = torch.arange(weights.shape[1], device=weights.device) < n_tokens[:, None]
    sums = pad(weights.cumsum(2), (1, 0)).where(is_token[:, :, None], 0)
    best, origins = sums[:, 0], [torch.zeros_like(sums[:, 0], dtype=torch.int64)]
    for row in sums.unbind(1)[1:]:
        best, origin = (best - row).cummax(1)
        best += row
        origins.append(origin)
    bounds = [n_frames[:, None]]
    for origin in reversed(origins):
        bounds.append(origin.gather(1, bounds[-1]))
    return torch.cat(bounds[::-1], 1)
