import pytest
import torch

from lmadapt_torch.tensors.attention import BagMemory, BatchMemory, MemoryShape


@pytest.mark.parametrize("kind", [BagMemory, BatchMemory])
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float32, 1e-5), (torch.float16, 5e-3)])
def test_each_row_attends_to_its_own_sequence(kind, dtype, tolerance):
    torch.manual_seed(0)
    shape = MemoryShape(layers=2, sequences=4, heads=3, length=21, size=8)
    keys, values = torch.randn(2, *shape)
    memory = kind(shape, dtype, torch.device("cpu"))
    for layer in range(2):
        for part in (slice(0, 3), slice(3, 4)):
            memory.put(layer, part, keys[layer, part], values[layer, part])
    memory.keep(torch.tensor([0, 2, 3]))
    memory.keep(torch.tensor([1, 2]))
    attend = memory.reader(torch.tensor([0, 1, 1, 1]), width=3)
    queries = torch.randn(4, 3, 8)
    for layer in range(2):
        found = attend(layer, queries)
        for row, sequence in enumerate([2, 3, 3, 3]):
            for head in range(3):
                weights = (keys[layer, sequence, head] @ queries[row, head] / 8**0.5).softmax(0)
                expected = weights @ values[layer, sequence, head]
                torch.testing.assert_close(found[row, head], expected, atol=tolerance, rtol=0)
