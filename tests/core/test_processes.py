"""Worker processes change no result. The tests stand together, to share one pool."""

import pytest
from joblib import parallel_config

import triqr

pytestmark = pytest.mark.slow


def test_workers_give_the_same_results(table):
    def run(**options):
        formula, rule = "y ~ qss(a, knots=8) + g", {"criterion": "cv", "folds": 2}
        fits = triqr.rqss(formula, table, tau=[0.3, 0.7], **rule, **options)
        return fits.fitted

    alone = run(n_jobs=1)
    assert run(n_jobs=2) == pytest.approx(alone, abs=1e-9)
    with parallel_config("threading", n_jobs=2):
        assert run() == pytest.approx(alone, abs=1e-9)


def test_the_bootstrap_is_seeded_whatever_the_workers(table):
    fit = triqr.rq("y ~ a", table)
    serial, spread, other = (
        fit.standard_errors("bootstrap", replications=40, **options).tolist()
        for options in ({"n_jobs": 1}, {"n_jobs": 2}, {"seed": 1})
    )
    assert serial == pytest.approx(spread, rel=1e-9)
    assert serial != pytest.approx(other, rel=1e-3)


def test_bootstrap_replicates_centre_the_terms_as_the_fit_did(table):
    fit = triqr.rqss("I(20 * a + y) ~ qss(a, lam=0.3, knots=8) + z", table)
    serial, spread = (fit.standard_errors("bootstrap", replications=60, n_jobs=k) for k in (1, 2))
    assert serial.tolist() == pytest.approx(spread.tolist(), rel=1e-6)
    assert serial.tolist() == pytest.approx(fit.standard_errors("kernel").tolist(), rel=0.35)
    generated = triqr.rqss("I(20 * a + y) ~ qss(a, lam=0.3) + z", table)
    errors = generated.standard_errors("bootstrap", replications=40)
    assert errors.tolist() == pytest.approx(serial.tolist(), rel=0.35)
