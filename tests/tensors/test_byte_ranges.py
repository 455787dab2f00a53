import re

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from lmadapt_torch.tensors import byte_ranges, lengths_to_offsets
from lmadapt_torch.tensors.byte_ranges import ByteRanges, WordTable

tails = st.lists(st.sampled_from(b"a\0\xff"), max_size=3).map(bytes)
words = st.lists(st.builds(lambda n, tail: b"a" * n + tail, st.sampled_from([0, 5, 14, 30]), tails))


def tensor_of(data):
    return torch.tensor(list(data), dtype=torch.uint8)


def ranges_of(strings):
    lengths = torch.tensor(list(map(len, strings)), dtype=torch.int64)
    return ByteRanges.of_offsets(tensor_of(b"".join(strings)), lengths_to_offsets(lengths))


def strings_of(ranges):
    data = bytes(ranges.data.tolist())
    return [data[start:end] for start, end in zip(ranges.starts, ranges.ends, strict=True)]


def collide(patch, is_weak):
    """Under its first seed, the weak hash gives all long strings of one length the same key."""
    strong = byte_ranges.hash_combine
    if is_weak:
        patch.setattr(
            byte_ranges, "hash_combine", lambda left, ids: strong(left, ids * (left >> 32 > 0))
        )


@given(st.lists(st.text("aé \t\n\r\v\f\x1c\x08\x0e\xa0").map(str.encode), min_size=1))
def test_text_is_split_at_ascii_white_space_and_keeps_its_line_feeds(parts):
    found = strings_of(ByteRanges.of_text(list(map(tensor_of, parts))))
    assert found == re.findall(rb"\S+|\n", b"".join(parts))


@given(words, st.booleans())
def test_distinct_strings_come_in_the_order_of_their_first_use(strings, is_weak):
    with pytest.MonkeyPatch.context() as patch:
        collide(patch, is_weak)
        firsts, codes = ranges_of(strings).distinct()
    expected = list(dict.fromkeys(strings))
    assert firsts.tolist() == list(map(strings.index, expected))
    assert codes.tolist() == list(map(expected.index, strings))
    assert strings_of(ByteRanges.joined([ranges_of(strings).at(firsts).compacted()])) == expected


@given(words.filter(bool), words, st.booleans())
def test_words_are_found_exactly_at_every_length(known, others, is_weak):
    asked = known + others
    with pytest.MonkeyPatch.context() as patch:
        collide(patch, is_weak)
        found = WordTable.of(ranges_of(known)).find(ranges_of(asked))
    assert found.tolist() == [known.index(word) if word in known else -1 for word in asked]


def test_words_that_share_a_hash_are_hashed_again_or_told_apart(monkeypatch):
    collide(monkeypatch, is_weak=True)
    first, second = b"a" * 20, b"b" * 20
    assert WordTable.of(ranges_of([first, second])).seed == 1
    assert WordTable.of(ranges_of([first])).find(ranges_of([second, first])).tolist() == [-1, 0]
