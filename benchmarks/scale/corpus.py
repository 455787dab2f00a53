"""A synthetic corpus of any size, with about as many distinct n-grams as English prose has.

A word follows from the one or two before it, or belongs to its document's topic, or is a name of
that document, or is drawn by frequency alone. So adapters have something to find.
"""

from pathlib import Path

import torch
from torch import Tensor

from lmadapt_torch.tensors import hash_combine, lengths_to_offsets, take, to_host, work_size
from lmadapt_torch.tensors.byte_ranges import ByteRanges

N_TYPES = 1 << 21
N_TOPICS = 1000
SENTENCES = 112  # in a document, which then has about 2,000 words
LONGEST_SENTENCE = 32
SHORTEST_SENTENCE = 4
_LETTERS = b"abcdefghijklmnopqrstuvwxyz"
_SENTENCE_END = N_TYPES
_BYTES_PER_DOCUMENT = 400 * SENTENCES * LONGEST_SENTENCE
# The chances that a word follows from two words, from one, from the topic and from the document.
_CHANCES = (0.3, 0.5, 0.06, 0.015)


def write_corpus(path: Path, n_words: int, seed: int, device: torch.device) -> int:
    """Writes plain text of about so many words, with blank lines, and returns their number."""
    generator = torch.Generator(device).manual_seed(seed)
    spellings = _spellings(device)
    left = max(1, round(2 * n_words / (SENTENCES * (SHORTEST_SENTENCE + LONGEST_SENTENCE))))
    written = 0
    with path.open("wb") as file:
        while left:
            count = min(left, work_size(device, 256, _BYTES_PER_DOCUMENT))
            tokens = _documents(count, generator)
            data, offsets = spellings.at(tokens).compacted()
            is_end = tokens == _SENTENCE_END
            # A line feed takes the place of the space after a sentence's last word.
            is_kept = torch.ones_like(data, dtype=torch.bool)
            is_kept[offsets[1:-1][is_end[1:] & ~is_end[:-1]] - 1] = False
            file.write(to_host(data[is_kept]).data)
            written += int((~is_end).sum())
            left -= count
    return written


def _documents(count: int, generator: torch.Generator) -> Tensor:
    """The tokens of so many documents. One end follows each sentence, and two the last."""
    device = generator.device
    shape = (count, SENTENCES)

    def uniform(*size: int) -> Tensor:
        return torch.rand(size, generator=generator, device=device)

    topics = (uniform(count, 1) ** 2 * N_TOPICS).long().expand(shape)
    names = (uniform(count, 1) * (1 << 24)).long().expand(shape) + N_TOPICS
    words = [torch.full(shape, -1, device=device)] * 2
    for _ in range(LONGEST_SENTENCE):
        draws = uniform(*shape)
        sources = [
            _follower(words[-1], _fixed_draw(hash_combine(words[-2], words[-1]), _rank(draws, 6))),
            _follower(words[-1], draws),
            _rare(_fixed_draw(topics + N_TYPES, _rank(draws, 2000))),
            _rare(_fixed_draw(names + N_TYPES, _rank(draws, 12))),
            _common(draws),
        ]
        choices = torch.bucketize(uniform(*shape), torch.tensor(_CHANCES, device=device).cumsum(0))
        words.append(torch.stack(sources).gather(0, choices[None])[0])
    ends = torch.full(shape, _SENTENCE_END, device=device)
    tokens = torch.stack([*words[2:], ends, ends], 2)
    lengths = SHORTEST_SENTENCE + uniform(*shape, 1) * (LONGEST_SENTENCE + 1 - SHORTEST_SENTENCE)
    is_kept = torch.arange(LONGEST_SENTENCE + 2, device=device) < lengths.long()
    is_kept[:, :, -2] = True
    is_kept[:, -1, -1] = True
    return tokens[is_kept]


def _follower(words: Tensor, draws: Tensor) -> Tensor:
    """One of the few hundred words that tend to follow each word."""
    return _common(_fixed_draw(words, _rank(draws, 200)))


def _rank(draws: Tensor, size: int) -> Tensor:
    """Ranks below `size` by Zipf's law, from uniform draws."""
    return (float(size + 1) ** draws).long() - 1


def _common(draws: Tensor) -> Tensor:
    """Words by Zipf's law, with the steeper tail that text has beyond a few thousand words."""
    head = 1.2 * (4000.0 ** (draws / 0.9) - 1)
    tail = 4800 * ((1 - draws).clamp(min=1e-9) / 0.1) ** -1.15
    return torch.where(draws < 0.9, head, tail).clamp(max=N_TYPES - 1).long()


def _rare(draws: Tensor) -> Tensor:
    """Words from beyond the commonest few hundred."""
    return _common(0.65 + 0.35 * draws)


def _fixed_draw(contexts: Tensor, ranks: Tensor) -> Tensor:
    """A uniform draw that is the same whenever its context and rank are."""
    return ((hash_combine(contexts, ranks) >> 40) & 0xFFFFFF).float() / (1 << 24)


def _spellings(device: torch.device) -> ByteRanges:
    """Each word and a space, and last a line feed. A rarer word is longer, as in any language."""
    words = torch.arange(N_TYPES, device=device)
    # Padding of one letter, after the word's number in the other 25, keeps the spellings apart.
    n_digits = torch.bucketize(words, 25 ** torch.arange(1, 6, device=device), right=True) + 1
    lengths = 2 * n_digits + words % 3 - (n_digits < 3).long()
    places = torch.arange(int(lengths.max()) + 1, device=device)
    digits = words[:, None] // 25 ** places.clamp(max=5) % 25
    letters = take(torch.tensor(list(_LETTERS), dtype=torch.uint8, device=device), digits.view(-1))
    letters = letters.view_as(digits).masked_fill(places >= n_digits[:, None], _LETTERS[-1])
    letters.masked_fill_(places == lengths[:, None], ord(" "))
    data = torch.cat([letters[places <= lengths[:, None]], letters.new_full((1,), ord("\n"))])
    offsets = lengths_to_offsets(torch.cat([lengths + 1, lengths.new_ones(1)]))
    return ByteRanges.of_offsets(data, offsets)
