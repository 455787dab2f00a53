import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from lmadapt_torch.tensors import CSR, Cells, ColumnWeights, PackedCSR, SampledMatrix, cell_sums
from lmadapt_torch.tensors import csr as sparse_module

seeds = st.integers(0, 10_000)


def random_counts(seed, rows=12, columns=9):
    """Rows from empty to full."""
    torch.manual_seed(seed)
    return (
        torch.randint(1, 5, (rows, columns))
        * (torch.rand(rows, columns) < torch.rand(rows, 1))
        * 1.0
    )


@given(seeds)
def test_operations_equal_dense_ones(seed):
    dense = random_counts(seed)
    sparse, left, right = CSR.from_torch(dense), torch.rand(12, 4), torch.rand(9, 4)
    picks = torch.tensor([1, 4, 5])
    assert_close(sparse.to_dense(), dense)
    assert_close(sparse.spmm(right), dense @ right)
    assert_close(sparse.sddmm(left, right), (left @ right.T)[dense > 0])
    assert_close(sparse.transpose()[0].to_dense(), dense.T)
    assert_close(sparse.select(picks).to_dense(), dense[picks])
    assert_close(sparse.keep_columns(picks).to_dense(), dense[:, picks])
    assert_close(sparse.row_sums(), dense.sum(1))


@given(seeds)
def test_tally_adds_up_pairs(seed):
    torch.manual_seed(seed)
    rows, columns, weights = torch.randint(5, (40,)), torch.randint(4, (40,)), torch.rand(40)
    for given_weights, added in [(weights, weights), (None, torch.ones(40))]:
        expected = torch.zeros(6, 4).index_put_((rows, columns), added, accumulate=True)
        assert_close(CSR.from_coo(rows, columns, (6, 4), given_weights).to_dense(), expected)


@given(seeds, st.sampled_from([None, 1, 4]), st.sampled_from([1.0, 0.3, 20_000.0]))
def test_sampled_cells_equal_the_dense_product(seed, chosen, scale):
    dense = random_counts(seed) * scale
    full = torch.rand(5, 9)
    weights = ColumnWeights(full, None, 9)
    if chosen:
        kept, columns = full.topk(chosen)
        weights, full = ColumnWeights(kept, columns, 9), torch.zeros(5, 9).scatter(1, columns, kept)
    rows, states = torch.randint(-1, 12, (30,)).int(), torch.randint(5, (30,)).sort().values
    found = SampledMatrix(PackedCSR.of(CSR.from_torch(dense))).dot(rows, states, weights)
    assert_close(found, (full @ dense.T)[states, rows] * (rows >= 0))


@given(seeds, st.booleans())
def test_sparse_products_and_selections_equal_dense_ones(seed, shortcut):
    left, right = random_counts(seed) * torch.rand(12, 9), random_counts(seed + 1, 9, 7)
    sparse = CSR.from_torch(left)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sparse_module, "_HAS_MKL", shortcut and sparse_module._HAS_MKL)
        assert_close(sparse.spgemm(CSR.from_torch(right)).to_dense(), left @ right)
    assert_close(sparse.row_maxima(), left.amax(1))
    assert_close(sparse.keep_largest(2).to_dense(), left * (left >= left.topk(2).values[:, 1:]))
    assert_close(CSR.stack([sparse, sparse]).to_dense(), left.repeat(2, 1))
    assert_close(CSR.hstack([sparse, sparse]).to_dense(), left.repeat(1, 2))


@pytest.mark.parametrize("columns", [None, torch.tensor([[7, 2, 0]])])
def test_many_queries_of_one_state_equal_the_dense_product(columns):
    dense, full = random_counts(0), torch.rand(1, 9)
    weights = ColumnWeights(full if columns is None else full[:, :3], columns, 9)
    if columns is not None:
        full = torch.zeros(1, 9).scatter(1, columns, weights.weights)
    rows = torch.randint(-1, 12, (10_000,)).int()
    for scale in (1, 2):  # the same weights, on two matrices
        found = SampledMatrix(PackedCSR.of(CSR.from_torch(dense * scale))).dot(
            rows, rows.long() * 0, weights
        )
        assert_close(found, scale * (dense @ full[0])[rows] * (rows >= 0))


@pytest.mark.parametrize("width", [7, 500, 1024])
def test_a_product_keeps_each_rows_largest_entries(width):
    draw = torch.Generator().manual_seed(width)
    left, right = (
        torch.randint(-5, 4, shape, generator=draw).relu().float() for shape in [(9, 6), (6, width)]
    )
    left[0] = 0
    whole = left @ right
    found = CSR.from_dense(left).spgemm(CSR.from_dense(right), largest=5)
    dense = found.to_dense()
    assert torch.equal(dense, whole * (dense > 0))
    assert torch.equal(dense.topk(5).values, whole.topk(5).values)
    assert torch.equal(found.columns, CSR.from_dense(dense).columns)


@given(seeds, st.sampled_from([9, 100, 40_000]), st.sampled_from([0, 1 << 27]))
def test_rows_at_chosen_columns_equal_dense_ones(seed, width, cache_bytes):
    """Short rows are scanned, and long ones read through bitmaps if there is room for those."""
    dense = random_counts(seed, columns=width)
    weights, columns = torch.rand(5, width).topk(6)
    rows, states = torch.randint(-1, 12, (30,)).int(), torch.randint(5, (30,)).sort().values
    matrix = SampledMatrix(PackedCSR.of(CSR.from_torch(dense)), cache_bytes)
    found = matrix.rows_at(rows, states, ColumnWeights(weights, columns, width))
    assert_close(found, dense[rows].gather(1, columns[states]) * (rows >= 0)[:, None])


@given(seeds, st.sampled_from([9, 400_000]))
def test_cell_sums_equal_those_of_a_dense_matrix(seed, width):
    """The wide matrix is read two rows at a time."""
    torch.manual_seed(seed)
    written, read = (
        Cells(
            torch.randint(12, (count,)).sort().values, torch.randint(9, (3, count)) * (width // 9)
        )
        for count in (40, 25)
    )
    values = torch.rand(3, 40)
    dense = torch.zeros(12, width).index_put_(tuple(written), values, accumulate=True)
    assert_close(cell_sums(written, values, read, (12, width)), dense[tuple(read)])


@given(seeds)
def test_the_largest_weights_of_a_product(seed):
    left, right = random_counts(seed), random_counts(seed + 1, 9, 7) * torch.rand(9, 7)
    found = ColumnWeights.of_product(CSR.from_dense(left), CSR.from_dense(right), 3)
    whole = left @ right
    assert_close(found.dense, whole * (whole >= whole.topk(3).values[:, 2:]))
