"""Kernel standard errors with few rows per coefficient, against the spread of simulated fits."""

import numpy as np
import pytest

import triqr


def errors_over_spread(n, tau):
    fits = [
        triqr.rq("y ~ a + b + c", dict(zip("yabc", columns, strict=True)), tau=tau)
        for columns in np.random.default_rng(0).normal(size=(60, 4, n))
    ]
    errors = np.array([fit.standard_errors("kernel").iloc[1:] for fit in fits])
    return errors / np.std([fit.params.iloc[1:] for fit in fits])


def test_errors_are_near_the_true_spread():
    """Powell's usual window would give about 1.8 times the spread."""
    assert 1 < np.median(errors_over_spread(21, 0.5)) < 1.35


@pytest.mark.filterwarnings("ignore:Standard errors and intervals are not valid")
def test_errors_keep_their_order_of_magnitude_when_no_residual_is_near_zero():
    assert errors_over_spread(30, 0.9).max() < 10
