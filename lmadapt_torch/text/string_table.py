"""A sequence of strings that can be stored as tensors."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self, SupportsIndex, overload

import pyarrow as pa
from torch import Tensor

from lmadapt_torch.files.strings import buffers_of, from_buffers
from lmadapt_torch.tensors import from_host, to_host


@dataclass(frozen=True, eq=False)
class StringTable:
    """It stays on the host, wherever its model goes."""

    data: Tensor  # [bytes] uint8
    offsets: Tensor  # [strings + 1]

    @classmethod
    def of(cls, array: pa.Array) -> Self:
        data, offsets = buffers_of(array)
        return cls(from_host(data), from_host(offsets))

    @cached_property
    def array(self) -> pa.Array:
        return from_buffers(to_host(self.data), to_host(self.offsets))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @overload
    def __getitem__(self, number: SupportsIndex) -> str: ...

    @overload
    def __getitem__(self, number: slice) -> list[str]: ...

    def __getitem__(self, number: SupportsIndex | slice) -> str | list[str]:
        if isinstance(number, slice):
            return list(self.array[number].to_pylist())
        return str(self.array[int(number)].as_py())

    def __reduce__(self) -> tuple[Callable[[pa.Array], Self], tuple[pa.Array]]:
        """Pickles by value, since `multiprocessing` would move the memory under `array`."""
        return self.of, (self.array,)

    def __iter__(self) -> Iterator[str]:
        yield from self.array.to_pylist()

    def spell(self, numbers: Tensor) -> list[str]:
        spelled: list[str] = self.array.take(to_host(numbers)).to_pylist()
        return spelled
