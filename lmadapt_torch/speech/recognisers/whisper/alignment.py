"""The times of Whisper's tokens, from its cross-attention."""

import torch
from torch import Tensor
from torch.nn.functional import pad


def token_bounds(queries: Tensor, keys: Tensor, n_tokens: Tensor, n_frames: Tensor) -> Tensor:
    """The frame [clips, tokens + 1] at which each token begins, and the end of the last.

    The alignment heads' queries are [clips, tokens, heads, size], and their keys [clips, heads,
    frames, size]. Each clip has n_tokens and n_frames [clips].
    """
    is_padding = torch.arange(keys.shape[2], device=keys.device) >= n_frames[:, None, None]
    weights = torch.zeros((*queries.shape[:2], keys.shape[2]), device=keys.device)
    for query, key in zip(queries.unbind(2), keys.unbind(1), strict=True):
        logits = query.float() @ key.float().mT / keys.shape[3] ** 0.5
        weights += logits.masked_fill(is_padding, -torch.inf).softmax(2)
    return monotonic_bounds(weights, n_tokens, n_frames)


def monotonic_bounds(weights: Tensor, n_tokens: Tensor, n_frames: Tensor) -> Tensor:
    """Parts the frames among the tokens, in order, so as to keep the most weight.

    The weights are [rows, tokens, frames], and the offsets [rows, tokens + 1]. The recursion is
    best[t, f] = max over g <= f of best[t - 1, g] + sum(weights[t, g:f]).
    """
    is_token = torch.arange(weights.shape[1], device=weights.device) < n_tokens[:, None]
    sums = pad(weights.cumsum(2), (1, 0)).where(is_token[:, :, None], 0)
    best = sums[:, 0]
    origins = [torch.zeros_like(best, dtype=torch.int64)]
    for row in sums.unbind(1)[1:]:
        best, origin = (best - row).cummax(1)
        best += row
        origins.append(origin)
    bounds = [n_frames[:, None]]
    for origin in reversed(origins):
        bounds.append(origin.gather(1, bounds[-1]))
    return torch.cat(bounds[::-1], 1)
