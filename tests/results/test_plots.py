"""What the plots draw."""

import numpy as np
import pytest
import shapely
from matplotlib import pyplot

import triqr


def test_a_panel_per_term(table):
    fit = triqr.rqss("y ~ qss(a) + qss(u, v, lam=0.5, mesh=30) + z + g + z:g", table)
    curve, surface, half_width, _, factor, _ = fit.plot(interval="uniform")
    curve.figure.canvas.draw()
    x, y = curve.lines[0].get_data()
    assert y == pytest.approx(fit.terms["qss(a)"](x))
    partial = fit.effects()["qss(a)"] + fit.residuals
    assert np.asarray(curve.collections[0].get_offsets())[:, 1] == pytest.approx(partial)
    assert (surface.get_xlabel(), half_width.get_ylabel(), surface.get_aspect()) == ("u", "v", 1)
    assert [label.get_text() for label in factor.get_xticklabels()] == ["p", "q", "r"]


def test_a_fan_is_on_the_scale_of_the_response(table):
    fits = triqr.rqss("y ~ qss(a, lam=0.3)", table, tau=[0.9, 0.1, 0.5])
    ax = pyplot.subplots()[1]
    assert fits.plot(ax=ax, data="rug") is ax
    for line, tau in zip(ax.lines[1:], (0.1, 0.5, 0.9), strict=True):
        assert line.get_ydata() == pytest.approx(fits[tau].predict({"a": line.get_xdata()}))


def test_the_path(table):
    fit = triqr.rqss("y ~ qss(a)", table)
    line, ring = fit.plot("path").lines
    assert line.get_ydata() == pytest.approx(fit.path.auto)
    assert ring.get_xdata() == pytest.approx(fit.lambdas)


@pytest.mark.parametrize("kind", ["contour", "surface", "mesh", "error"])
def test_surfaces_side_by_side(table, kind):
    domain = shapely.box(0, 0, 1, 1)
    fits = triqr.triogram(
        table.u, table.v, table.y, tau=[0.3, 0.7], lam=0.5, domain=domain, mesh=30
    )
    low, high = fits.plot(kind)
    low.figure.canvas.draw()
    assert (low.get_title(), high.get_xlabel()) == ("tau = 0.3", "u")
    assert len(low.figure.axes) == (2 if kind == "mesh" else 3)
    if kind != "mesh":
        assert low.collections[0].get_clim() == high.collections[0].get_clim()


def test_coefficients_against_tau(table):
    fits = triqr.rq("y ~ z + g", table, tau=[0.25, 0.5, 0.75])
    ax = fits.plot("coefficients", terms="z")
    assert ax.lines[0].get_ydata() == pytest.approx(fits.params.loc["z"])


def test_names_stay_text(table):
    name = r"$\nonsense{ cost $"
    data = table.assign(**{name: table.a}, g=table.g + r" $\bad$")
    for ax in triqr.rqss(f"y ~ qss(`{name}`, by=g, lam=1) + g", data).plot():
        ax.figure.canvas.draw()
    assert ax.figure.axes[0].get_xlabel() == name


def test_mistakes(table):
    fit = triqr.rqss("y ~ qss(a, lam=1) + z", table)
    for arguments, options, message in [
        (["contour"], {}, "no surface"),
        (["path"], {}, "searched"),
        ([], {"terms": "b"}, "no term 'b'"),
        ([], {"ax": pyplot.subplots()[1]}, "2 panels"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.plot(*arguments, **options)
