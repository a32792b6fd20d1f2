import numpy as np
import pytest

from triqr.terms.hats import cells_of


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_buckets_find_the_cells_that_bisection_does(scale):
    rng = np.random.default_rng(0)
    knots = scale * np.sort(np.r_[rng.lognormal(0, 2, 20), 1.0, 1 + 1e-15])
    beside = [np.nextafter(knots, end) for end in (-np.inf, np.inf)]
    x = np.concatenate([scale * rng.lognormal(0, 3, 9000), knots, *beside, [np.nan, -np.inf]])
    np.testing.assert_array_equal(cells_of(knots, x), np.searchsorted(knots[1:-1], x, "right"))
