"""Text as a uint8 tensor, read eight bytes at a time."""

import torch
from torch import Tensor

from lmadapt_torch.tensors.ragged import where_true

_EACH_BYTE = 0x0101010101010101
_HIGH_BITS = 0x80 * _EACH_BYTE - (1 << 64)


def where_at_most(data: Tensor, limit: int) -> Tensor:
    """The places of the bytes up to `limit`. numpy compares them fifteen times as fast."""
    return where_true(torch.from_numpy(data.numpy() <= limit) if data.is_cpu else data <= limit)


def read_int64(data: Tensor, starts: Tensor) -> Tensor:
    """The 8 bytes from each of starts [items], little-endian. They need not be aligned."""
    return data.unfold(0, 8, 1).index_select(0, starts).view(torch.int64).view(-1)


def first_bytes(words: Tensor, counts: Tensor) -> Tensor:
    """Words [items] with zeros after their first counts [items] bytes, in place.

    A count may be above 8: torch shifts by the whole width to 0.
    """
    return words.bitwise_and_((-1 << (counts << 3)).bitwise_not_())


def read_short_decimals(data: Tensor, starts: Tensor, ends: Tensor) -> tuple[Tensor, Tensor]:
    """The values [fields] of those like -1.2345678, and the places of all other fields.

    Such a field is a minus, a digit, a point and up to 8 digits, as most log probabilities are.
    The digits are summed in pairs, fours and eights within one word.
    """
    heads = read_int64(data, starts)
    counts = (ends - starts).sub_(3)
    heads.bitwise_and_(0xFFFFFF).bitwise_xor_(int.from_bytes(b"-0.", "little"))
    digits = read_int64(data, starts + 3).bitwise_xor_(ord("0") * _EACH_BYTE)
    digits = first_bytes(digits, counts)
    wrong = (digits + 0x76 * _EACH_BYTE).bitwise_or_(digits).bitwise_and_(_HIGH_BITS)  # above 9
    wrong |= (heads + 0x600).bitwise_or_(heads).bitwise_and_(~0xF00)
    wrong |= counts.sub_(1).bitwise_right_shift_(3)
    for scale, bits, mask in ((10, 8, 0x00FF00FF00FF00FF), (100, 16, 0x0000FFFF0000FFFF)):
        digits.mul_(1 + (scale << bits)).bitwise_right_shift_(bits).bitwise_and_(mask)
    digits.mul_(1 + (10_000 << 32)).bitwise_right_shift_(32).add_(heads, alpha=10**8 >> 8)
    return digits.double().div_(-1e8).float(), where_true(wrong.bool())
