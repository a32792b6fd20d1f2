"""What a reader sees on the axes."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb

import triqr


def ticks(axis):
    axis.figure.canvas.draw()
    return [label.get_text() for label in axis.get_ticklabels()]


def test_censored_rows_are_drawn_at_their_limit_with_their_own_mark():
    x = np.arange(20.0)
    data = {"x": x, "y": np.minimum(x + np.sin(x), 12)}
    ax = triqr.crq("y ~ x", data, right=12).plot()
    seen, censored = (np.array(marks.get_offsets())[:, 1] for marks in ax.collections)
    assert np.r_[seen, censored] == pytest.approx(
        np.r_[data["y"][data["y"] < 12], [12] * len(censored)]
    )
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["censored"]
    with pytest.raises(ValueError, match=r"write cr\(x, df=4, constraints='center'\)"):
        triqr.crq("y ~ qss(x)", data, right=12)
    assert triqr.crq("y ~ cr(x, df=4, constraints='center')", data, right=12).converged


def test_many_levels_are_named_and_not_numbered():
    g = np.repeat(np.arange(50), 3)
    data = {"g": [f"c{k}" for k in g], "y": -1.0 * g}
    ax = triqr.rqss("y ~ re(g, lam=0.1)", data).plot()
    assert (ticks(ax.xaxis)[:2], ax.get_xlabel()) == (["c49", "c46"], "g, in order of effect")


def test_original_units_are_on_logarithmic_axes(table):
    data = table.assign(w=np.exp(9 * table.a), s=np.exp(table.y))
    fit = triqr.rqss("log(s) ~ qss(log(w), lam=1)", data)
    ax = fit.plot(original_units=True, interval="pointwise")
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_xscale(), ax.get_yscale()) == (
        "w",
        "s",
        "log",
        "log",
    )
    x, y = ax.lines[0].get_data()
    assert y == pytest.approx(np.exp(fit.predict({"w": x})))


def test_curves_by_group_are_the_response(table):
    fits = triqr.rqss("y ~ qss(a, by=g, lam=1)", table, tau=[0.2, 0.8])
    ax = fits[0.8].plot()
    x, y = ax.lines[1].get_data()
    assert y == pytest.approx(fits[0.8].predict({"a": x, "g": "q"}))
    assert (ax.get_legend().get_title().get_text(), ax.get_ylabel()) == ("g", "y")
    panels = fits.plot()
    assert [ax.get_title() for ax in panels] == ["g = p", "g = q", "g = r"]
    assert len({ax.get_ylim() for ax in panels}) == 1


@pytest.mark.parametrize(
    ("period", "days", "peak", "label"),
    [("'year'", 365.2425, 181, "Jul"), ("'week'", 7, 4 + 2, "Wed"), ("'day'", 1, 0.75, "18:00")],
)
def test_a_periodic_axis_shows_the_calendar(period, days, peak, label):
    t = 16500.3 + 3 * days * np.random.default_rng(0).random(300)
    data = {"t": pd.to_datetime(t, unit="D"), "y": np.cos(2 * np.pi * (t - peak) / days)}
    ax = triqr.rqss(f"y ~ qss(t, period={period}, lam=1e-3)", data, time=False).plot()
    x, y = ax.lines[0].get_data()
    assert ax.get_xticks()[ticks(ax.xaxis).index(label)] == pytest.approx(
        x[y.argmax()], abs=days / 50
    )


def test_a_period_of_numbers_shows_the_phase(table):
    ax = triqr.rqss("y ~ qss(t, period=1, lam=1)", table.assign(t=1988.3 + 5 * table.a)).plot()
    assert (*ax.lines[0].get_xdata()[[0, -1]], ax.get_xlabel()) == (0, 1, "t, phase")


def test_calibration_is_in_order_evenly_spaced_and_has_a_legend(table):
    data = table.assign(k=table.g.map({"p": 2, "q": 24, "r": 3}), w=np.exp(9 * table.a))
    first, *others = triqr.rq("y ~ log(w) + C(k)", data, tau=[0.2, 0.8]).plot("calibration")
    panels = {ax.get_xlabel(): ax for ax in others}
    assert ticks(panels["k"].xaxis) == ["2", "3", "24"]
    assert np.ptp(np.diff(panels["w"].lines[1].get_xdata())) < 1e-9
    assert first.get_legend().get_title().get_text() == "tau"


def test_a_map_has_whole_northings_and_marks_zero(table):
    data = table.assign(u=5e5 + 900 * table.u, v=5_331_000 + 900 * table.v)
    fit = triqr.rqss("y ~ qss(u, v, lam=1) + z", data)
    ax = fit.plot(terms="qss(u, v)")
    assert "5331500" in ticks(ax.yaxis)
    filled = ax.collections[0]
    assert (filled.get_cmap().name, filled.levels[0]) == ("RdBu_r", -filled.levels[-1])
    assert fit.plot("contour", cmap="viridis").collections[0].get_cmap().name == "viridis"


def test_lines_are_dark_enough_and_take_a_style(table):
    fits = triqr.rq("y ~ a", table, tau=[0.1, 0.5, 0.9])
    assert (
        max(np.dot(to_rgb(line.get_color()), [0.21, 0.72, 0.07]) for line in fits.plot().lines)
        < 0.65
    )
    for ax in (fits[0.5].plot(color="k", lw=4), fits.plot("coefficients", color="k", lw=4)[1]):
        assert (ax.lines[0].get_color(), ax.lines[0].get_linewidth()) == ("k", 4)
