import numpy as np
import pytest
from scipy import sparse

from triqr.linalg.csr import side_by_side


@pytest.mark.parametrize("rows", [0, 1, 30])
def test_blocks_of_any_form_are_joined_as_numpy_joins_them(rows):
    rng = np.random.default_rng(0)
    blocks = [rng.normal(size=(rows, k)) * (rng.random((rows, k)) < 0.4) for k in (3, 0, 5, 4)]
    unsorted = sparse.csr_array(blocks[3][:, ::-1])[:, [3, 2, 1, 0]]
    joined = side_by_side([blocks[0], *map(sparse.csr_array, blocks[1:3]), unsorted])
    expected = sparse.csr_array(np.hstack(blocks))
    assert joined.shape == expected.shape
    for part in "indptr", "indices", "data":
        np.testing.assert_array_equal(getattr(joined, part), getattr(expected, part))
