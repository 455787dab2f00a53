"""A transducer's prediction and joint networks, over the weights of the Hugging Face model.

RNN-T (Graves 2012) writes a label and stays at its frame, or writes the blank and goes on by one.
TDT (Xu and others 2023) also predicts each output's duration, and goes on by that many frames.
"""

from typing import Any

import torch
from torch import Tensor, nn


class TransducerDecoder(nn.Module):
    """Its LSTM is made of linear layers, so that it takes any rows at a time, and runs in int8."""

    def __init__(self, network: Any) -> None:
        super().__init__()
        config = network.config
        lstm = network.decoder.lstm
        self.blank: int = config.blank_token_id
        self.n_labels: int = config.vocab_size  # with the blank
        self.most_symbols: int = config.max_symbols_per_step  # at one frame
        self.embedding = network.decoder.embedding
        self.cells = nn.ModuleList(_as_one_layer(*weights) for weights in lstm.all_weights)
        self.projection = network.decoder.decoder_projector
        self.activation = network.joint.activation
        self.head = network.joint.head
        self.durations: Tensor  # in frames; RNN-T has only 0
        self.register_buffer("durations", torch.tensor(getattr(config, "durations", None) or [0]))

    def start(self) -> Tensor:
        """The memory [1, 1 + 2 * layers, size] before any label; see `predict`."""
        weight = self.embedding.weight
        empty = weight.new_zeros((1, 1 + 2 * len(self.cells), weight.shape[1]))
        return self.predict(empty, self.durations.new_full((1,), self.blank))

    def predict(self, memory: Tensor, labels: Tensor) -> Tensor:
        """The memory [rows, 1 + 2 * layers, size] after labels [rows].

        It holds the prediction, and then each layer's hidden state and cell.
        """
        hidden = self.embedding(labels)
        states = []
        for number, layer in enumerate(self.cells):
            before, cell = memory[:, 1 + 2 * number : 3 + 2 * number].unbind(1)
            enter, forget, new, leave = layer(torch.cat([hidden, before], 1)).chunk(4, 1)
            cell = forget.sigmoid() * cell + enter.sigmoid() * new.tanh()
            hidden = leave.sigmoid() * cell.tanh()
            states += [hidden, cell]
        return torch.stack([self.projection(hidden), *states], 1)

    def joint(self, frames: Tensor, predictions: Tensor) -> tuple[Tensor, Tensor]:
        """The log probabilities [rows, labels] and [rows, durations], from two [rows, size]."""
        logits = self.head(self.activation(frames + predictions)).float()
        labels = logits[:, : self.n_labels].log_softmax(1)
        if logits.shape[1] == self.n_labels:
            return labels, torch.zeros_like(labels[:, :1])
        return labels, logits[:, self.n_labels :].log_softmax(1)


def _as_one_layer(
    input_weight: Tensor, hidden_weight: Tensor, input_bias: Tensor, hidden_bias: Tensor
) -> nn.Linear:
    """An LSTM layer's four gates, from its input and its hidden state side by side."""
    weight = torch.cat([input_weight, hidden_weight], 1)
    layer = nn.Linear(weight.shape[1], len(weight), device="meta")
    layer.weight = nn.Parameter(weight, requires_grad=False)
    layer.bias = nn.Parameter(input_bias + hidden_bias, requires_grad=False)
    return layer
