"""Whisper's decoder, a token at a time, over the weights of the Hugging Face model.

The beams of a clip are further queries of one row. They share its cross-attention keys, and one
self-attention cache in which a mask shows each beam its own ancestors. So nothing is copied when
beams are reordered.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad, scaled_dot_product_attention

_CACHE_GROWTH = 64  # steps


@dataclass
class KvCache:
    """The state of one search. The lists have a tensor for each layer."""

    cross: list[Tensor]  # [2, clips, heads, frames, head size] keys and values
    own: list[Tensor]  # [2, clips, heads, room for steps * beam, head size]
    visible: Tensor  # [clips, beam, steps * beam] true at each beam's ancestors

    def follow(self, parents: Tensor) -> None:
        """Makes each beam go on from its parent [clips, beam]."""
        self.visible = self.visible.gather(1, parents[:, :, None].expand_as(self.visible))

    def keep(self, clips: Tensor) -> None:
        """Drops all other clips, a layer at a time so that memory does not double."""
        self.visible = self.visible.index_select(0, clips)
        for tensors in (self.cross, self.own):
            for layer, tensor in enumerate(tensors):
                tensors[layer] = tensor.index_select(1, clips)


class Decoder:
    def __init__(self, network: Any, alignment_heads: Sequence[Sequence[int]]) -> None:
        """`alignment_heads` are pairs of a layer and a head, whose cross-attention follows time."""
        self._body = network.model.decoder
        self._output = network.proj_out
        self._n_heads = network.config.decoder_attention_heads
        n_layers = len(self._body.layers)
        heads = [(layer, head) for layer, head in alignment_heads]
        # A distilled model may list its teacher's. OpenAI's default is the upper half of all.
        if not heads or any(layer >= n_layers or head >= self._n_heads for layer, head in heads):
            upper = range(n_layers // 2, n_layers)
            heads = [(layer, head) for layer in upper for head in range(self._n_heads)]
        self._alignment_heads = heads

    def cache_kv(self, states: Tensor, beam: int) -> KvCache:
        """Starts a search over encoder states [clips, frames, size]."""
        cross = [self._keys_and_values(layer.encoder_attn, states) for layer in self._body.layers]
        own = [tensor[:, :, :, :0].clone() for tensor in cross]
        visible = torch.zeros((len(states), beam, 0), dtype=torch.bool, device=states.device)
        return KvCache(cross, own, visible)

    def alignment_keys(self, cache: KvCache) -> Tensor:
        """[clips, alignment heads, frames, head size]"""
        return torch.stack([cache.cross[n][0, :, head] for n, head in self._alignment_heads], 1)

    def step(self, cache: KvCache, tokens: Tensor) -> tuple[Tensor, Tensor]:
        """Appends tokens [clips, beam] to the cache.

        Returns the next token's log probabilities [clips, beam, vocabulary], and the alignment
        heads' queries [clips, beam, alignment heads, head size].
        """
        n_clips, beam, used = cache.visible.shape
        itself = torch.eye(beam, dtype=torch.bool, device=tokens.device).expand(n_clips, -1, -1)
        cache.visible = torch.cat([cache.visible, itself], 2)
        hidden = self._body.embed_tokens(tokens) + self._body.embed_positions.weight[used // beam]
        queries = []
        for number, layer in enumerate(self._body.layers):
            if cache.own[number].shape[3] == used:
                cache.own[number] = pad(cache.own[number], (0, 0, 0, _CACHE_GROWTH * beam))
            own = cache.own[number][:, :, :, : used + beam]
            normed = layer.self_attn_layer_norm(hidden)
            own[:, :, :, used:].copy_(self._keys_and_values(layer.self_attn, normed))
            query = self._heads(layer.self_attn.q_proj(normed))
            hidden = hidden + _attended(layer.self_attn, query, own, cache.visible[:, None])

            query = self._heads(layer.encoder_attn.q_proj(layer.encoder_attn_layer_norm(hidden)))
            hidden = hidden + _attended(layer.encoder_attn, query, cache.cross[number], None)
            queries.append(query)

            expanded = layer.fc1(layer.final_layer_norm(hidden))
            hidden = hidden + layer.fc2(layer.activation_fn(expanded))
        log_probs = self._output(self._body.layer_norm(hidden)).float().log_softmax(2)
        return log_probs, torch.stack([queries[n][:, head] for n, head in self._alignment_heads], 2)

    def _keys_and_values(self, attention: Any, inputs: Tensor) -> Tensor:
        projections = attention.k_proj, attention.v_proj
        return torch.stack([self._heads(project(inputs)) for project in projections])

    def _heads(self, values: Tensor) -> Tensor:
        """From [clips, length, size] to [clips, heads, length, head size]."""
        return torch.unflatten(values, 2, (self._n_heads, -1)).transpose(1, 2)


def _attended(attention: Any, query: Tensor, memory: Tensor, mask: Tensor | None) -> Tensor:
    mixed = scaled_dot_product_attention(query, memory[0], memory[1], mask)
    output: Tensor = attention.out_proj(mixed.transpose(1, 2).flatten(2))
    return output
