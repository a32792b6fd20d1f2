"""Times as text, as periods and in any zone, before and after saving."""

import json
import time
import zipfile
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from dateutil import tz

import triqr

DAYS = pd.date_range("2021-01-01", periods=200)


def line(times):
    return triqr.rqss("y ~ qss(t, lam=1)", {"t": times, "y": np.arange(len(times), dtype=float)})


@pytest.mark.parametrize("text", ["2021-04-02 10:00 AM", "2021/04/02 10:00 am", "2021.04.02 10:00"])
def test_a_date_that_begins_with_its_year_is_never_ambiguous(text):
    assert line(DAYS).predict({"t": [text]}) == pytest.approx(91 + 10 / 24)


def test_times_with_two_offsets():
    text, fit = ["2021-01-03T01:00+01:00", "2021-07-01T02:00+02:00"], line(DAYS.tz_localize("UTC"))
    for given in (text, list(map(pd.Timestamp, text))):
        assert fit.predict({"t": given}) == pytest.approx([2, 181])
        assert fit.slopes({"t": given}, "t") == pytest.approx(1, rel=1e-4)
    with pytest.raises(ValueError, match="with a zone and times without"):
        fit.predict({"t": [text[0], "2021-07-01T02:00"]})


def test_utc_is_no_missing_zone():
    assert line(DAYS.tz_localize("UTC")).predict({"t": DAYS[3:4]}) == pytest.approx(3)
    assert line(DAYS).predict({"t": DAYS[3:4].tz_localize("UTC")}) == pytest.approx(3)
    with pytest.warns(UserWarning, match="these times have none"):
        line(DAYS.tz_localize("Europe/London")).predict({"t": DAYS[3:4]})


def test_slopes_on_periods():
    periods = DAYS.to_period("D")
    assert line(periods).slopes({"t": periods[:5]}, "t") == pytest.approx(1, rel=1e-4)


def daily_cycle(zone, year):
    t = pd.date_range(f"{year}-01-01", periods=400, freq="23h", tz="UTC").tz_convert(zone)
    return pd.DataFrame({"t": t, "y": np.abs(t.hour - 12.0)})


@pytest.fixture
def in_berlin(monkeypatch):
    monkeypatch.setenv("TZ", "Europe/Berlin")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


ZONES = {
    "zoneinfo": lambda: ZoneInfo("Europe/Berlin"),
    "by name": lambda: "Europe/Berlin",
    "dateutil": lambda: tz.gettz("Europe/Berlin"),
    "local": tz.tzlocal,
    "fixed": lambda: tz.tzoffset(None, 19800),
}
FORMULA = "y ~ qss(t, period='day', clock='local', lam=0.1)"


@pytest.mark.parametrize("year", [2020, 2050])
@pytest.mark.parametrize("zone", ZONES)
def test_a_local_clock_is_the_same_after_loading(zone, year, tmp_path, in_berlin):
    fit = triqr.rqss(FORMULA, daily_cycle(ZONES[zone](), year))
    fit.save(tmp_path / "fit.triqr")
    later = daily_cycle(ZONES[zone](), 2040)
    loaded = triqr.load(tmp_path / "fit.triqr")
    np.testing.assert_allclose(loaded.predict(later), fit.predict(later), atol=1e-6)


@pytest.mark.parametrize("zone", ["zoneinfo", "by name", "dateutil"])
def test_a_file_that_does_not_name_its_zones_library(zone, tmp_path):
    data = daily_cycle(ZONES[zone](), 2050)
    triqr.rqss(FORMULA, data).save(tmp_path / "new")
    with zipfile.ZipFile(tmp_path / "new") as new, zipfile.ZipFile(tmp_path / "old", "w") as old:
        document = json.loads(new.read("model.json"))
        del dict(document["data"]["columns"])["t"]["library"]
        for name in new.namelist():
            old.writestr(name, json.dumps(document) if name == "model.json" else new.read(name))
    np.testing.assert_allclose(triqr.load(tmp_path / "old").predict(data), data.y, atol=1e-4)
