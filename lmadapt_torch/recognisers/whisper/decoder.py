"""Whisper's decoder, a token at a time, over the weights of the Hugging Face model.

A clip may have several searches, such as one with the notes and one without. On a CPU, beams of one
clip that have the same tokens are one row, which is computed once. So a search with notes costs
little beside Whisper's own, wherever the notes change nothing.

The beams of a search share one self-attention cache, in which a mask shows each its own ancestors.
So nothing is copied when beams are reordered. A step changes the cache only in place.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad, scaled_dot_product_attention

from lmadapt_torch.tensors import (
    batch_size,
    distinct_items,
    extent,
    has_fixed_shapes,
    slices,
    take,
    unique_inverse,
)
from lmadapt_torch.tensors.attention import AttentionMemory, MemoryShape, attention_memory

# The steps between two compactions of the self-attention cache. For fixed shapes, attention reads
# all the room, but each compaction means a new graph.
_STEPS_OF_ROOM = 16
_FIXED_STEPS_OF_ROOM = 64


def runs_at_each_step(name: str) -> bool:
    """Whether the linear layer of this name takes a few tokens, and not a clip's frames."""
    return not re.search(r"\bencoder\.|encoder_attn\.[kv]_proj", name)


@dataclass
class KvCache:
    """The state of a batch of searches."""

    cross: AttentionMemory  # with a sequence for each clip
    alignment_keys: Tensor  # [clips at the start, alignment heads, frames, head size]
    own: list[Tensor]  # for each layer, [2, slots, heads, room, head size] keys and values
    slots: Tensor  # [searches] one that has left keeps its slot until the next compaction
    visible: Tensor  # [searches, beam, room] true at each beam's ancestors
    clips: Tensor  # [searches]
    rows: Tensor  # [searches, beam] equal for beams with the same clip and tokens; in clip order
    most_rows: int  # of one clip
    position: Tensor  # [1] the tokens so far
    used: Tensor  # [] entries

    def follow(self, parents: Tensor) -> None:
        """Makes each beam go on from its parent [searches, beam]."""
        self.visible.copy_(self.visible.gather(1, parents[:, :, None].expand_as(self.visible)))
        self.rows.copy_(self.rows.gather(1, parents))

    def keep(self, searches: Tensor) -> None:
        """Drops all other searches, and the clips that then have none."""
        self.visible = self.visible.index_select(0, searches)
        self.rows = self.rows.index_select(0, searches)
        self.slots = take(self.slots, searches)
        left, self.clips = unique_inverse(take(self.clips, searches))
        self.cross.keep(left)

    def add_step(self) -> Tensor:
        """Returns a new entry [beam] for each beam, for the decoder to fill."""
        n_searches, beam, _ = self.visible.shape
        entries = torch.arange(beam, device=self.used.device) + self.used
        self.visible.scatter_(2, entries[:, None].expand(n_searches, -1, -1), True)
        self.used += beam
        self.position += 1
        return entries

    def make_room(self, least: int, most: int) -> int:
        """Drops the entries that no beam descends from, which are most. Returns the steps of room.

        They are the usual number, within these bounds.
        """
        beam = self.visible.shape[1]
        usual = _FIXED_STEPS_OF_ROOM if has_fixed_shapes(self.used) else _STEPS_OF_ROOM
        n_steps = min(max(usual, least), most)
        is_live = self.visible.any(1)
        self.used = is_live.sum(1).max()
        order = (~is_live).byte().argsort(dim=1, stable=True)[:, : int(self.used)]
        visible = self.visible.gather(2, order[:, None].expand(-1, beam, -1))
        self.visible = pad(visible, (0, n_steps * beam))
        _, n_slots, n_heads, room, size = self.own[0].shape
        tables = torch.arange(2 * n_slots * n_heads, device=order.device).view(2, n_slots, -1, 1)
        # The new room starts as copies of an entry. That is hidden, and saves a pass.
        entries = (
            tables.index_select(1, self.slots) * room + pad(order, (0, n_steps * beam))[:, None]
        )
        for number, layer in enumerate(self.own):
            copied = layer.view(-1, size).index_select(0, entries.flatten())
            self.own[number] = copied.view(*entries.shape, size)
        self.slots = torch.arange(len(order), device=order.device)
        return n_steps


class Decoder:
    def __init__(
        self, network: Any, alignment_heads: Sequence[Sequence[int]], precision: torch.dtype
    ) -> None:
        """`alignment_heads` are pairs of a layer and a head, whose cross-attention follows time."""
        self._body = network.model.decoder
        self._output = network.proj_out
        self._n_heads = network.config.decoder_attention_heads
        self._n_tokens = network.config.vocab_size
        self._cross_dtype = torch.float16 if precision == torch.int8 else precision
        # The order of self-attention's sums depends on the batch. Rounding to int8 would magnify
        # their last bits until words changed, so they are then taken in double precision.
        self._own_dtype = torch.float64 if precision == torch.int8 else precision
        n_layers = len(self._body.layers)
        heads = [(layer, head) for layer, head in alignment_heads]
        # A distilled model may list its teacher's. OpenAI's default is the upper half of all.
        if not heads or any(layer >= n_layers or head >= self._n_heads for layer, head in heads):
            upper = range(n_layers // 2, n_layers)
            heads = [(layer, head) for layer in upper for head in range(self._n_heads)]
        self._alignment_heads = heads

    def cache_kv(self, states: Tensor, beam: int, searches_per_clip: int = 1) -> KvCache:
        """Starts searches over encoder states [clips, frames, size].

        They are in this order: the first of each clip, then the second of each, and so on. The
        cache has no room yet.
        """
        n_clips, n_frames, size = states.shape
        device = states.device
        layers = self._body.layers
        shape = MemoryShape(len(layers), n_clips, self._n_heads, n_frames, size // self._n_heads)
        cross = attention_memory(shape, self._cross_dtype, device)
        aligning = states.new_empty((n_clips, len(self._alignment_heads), n_frames, shape.size))
        for part in slices(n_clips, batch_size(device, 1)):
            for number, layer in enumerate(layers):
                keys = self._heads(layer.encoder_attn.k_proj(states[part])).transpose(1, 2)
                values = self._heads(layer.encoder_attn.v_proj(states[part])).transpose(1, 2)
                cross.put(number, part, keys, values)
                for place, (of_layer, head) in enumerate(self._alignment_heads):
                    if of_layer == number:
                        aligning[part, place] = keys[:, head]
        clips = torch.arange(n_clips, device=device).repeat(searches_per_clip)
        empty = states.new_zeros((2, len(clips), shape.heads, 1, shape.size), dtype=self._own_dtype)
        return KvCache(
            cross=cross,
            alignment_keys=aligning,
            own=[empty] * len(layers),
            slots=torch.arange(len(clips), device=device),
            visible=torch.zeros((len(clips), beam, 0), dtype=torch.bool, device=device),
            clips=clips,
            rows=clips[:, None].repeat(1, beam),
            most_rows=searches_per_clip * beam,
            position=clips.new_zeros(1),
            used=clips.new_zeros(()),
        )

    def step(self, cache: KvCache, tokens: Tensor) -> tuple[Tensor, Tensor]:
        """Appends tokens [searches, beam] to the cache.

        Returns the next token's log probabilities [searches, beam, vocabulary], and the alignment
        heads' queries [searches, beam, alignment heads, head size].
        """
        beam = tokens.shape[1]
        beams, rows = distinct_items((cache.rows * self._n_tokens + tokens).flatten())
        cache.rows.copy_(rows.view_as(tokens))
        attend = cache.cross.reader(take(cache.clips, beams // beam), cache.most_rows)

        def of_beams(values: Tensor) -> Tensor:
            """Spreads [rows, ...] out to [searches, beam, ...]."""
            return torch.unflatten(values.index_select(0, rows), 0, (-1, beam))

        hidden = self._body.embed_tokens(take(tokens.flatten(), beams))  # [rows, size]
        hidden = hidden + self._body.embed_positions.weight.index_select(0, cache.position)
        entries = cache.add_step()
        # A slot whose search has left does the first search's work again.
        searches = torch.arange(len(tokens), device=rows.device)
        owners = rows.new_zeros(cache.own[0].shape[1]).scatter_(0, cache.slots, searches)
        visible = cache.visible[:, None, :, : extent(cache.used, cache.visible.shape[2])]
        visible = visible.index_select(0, owners)
        of_slots = cache.rows.index_select(0, owners).flatten()
        in_slots = take(cache.slots, beams // beam) * beam + beams % beam
        queries = []
        for number, layer in enumerate(self._body.layers):
            attention = layer.self_attn
            normed = layer.self_attn_layer_norm(hidden)
            projections = attention.q_proj, attention.k_proj, attention.v_proj
            projected = torch.stack([self._heads(project(normed)) for project in projections])
            projected = projected.to(self._own_dtype).index_select(1, of_slots)
            projected = torch.unflatten(projected, 1, (-1, beam)).transpose(2, 3)
            query = projected[0]
            cache.own[number].index_copy_(3, entries, projected[1:])
            keys, values = cache.own[number][:, :, :, : visible.shape[3]]
            mixed = scaled_dot_product_attention(query, keys, values, visible)
            mixed = mixed.transpose(1, 2).flatten(0, 1).index_select(0, in_slots)
            hidden = hidden + attention.out_proj(mixed.flatten(1).to(hidden.dtype))

            attention = layer.encoder_attn
            queries.append(self._heads(attention.q_proj(layer.encoder_attn_layer_norm(hidden))))
            hidden = hidden + attention.out_proj(attend(number, queries[-1]).flatten(1))

            expanded = layer.fc1(layer.final_layer_norm(hidden))
            hidden = hidden + layer.fc2(layer.activation_fn(expanded))
        log_probs = self._output(self._body.layer_norm(hidden)).float().log_softmax(1)
        aligning = torch.stack([queries[n][:, head] for n, head in self._alignment_heads], 1)
        return of_beams(log_probs), of_beams(aligning)

    def _heads(self, values: Tensor) -> Tensor:
        """Splits [..., size] into [..., heads, head size]."""
        return torch.unflatten(values, -1, (self._n_heads, -1))
