"""Name a time zone in a model file, so that its clock shows the same times after loading.

The libraries disagree about one zone: those of pytz and dateutil have no summer time after 2037.
So a file names the library too.
"""

import os
from datetime import timezone, tzinfo
from importlib.util import find_spec
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import pandas as pd
from dateutil import tz

_NAME_ATTRIBUTES = {"zoneinfo": "key", "pytz": "zone", "dateutil": "_filename"}
"""For each library, the attribute that holds a zone's name."""
_YEARS_COMPARED = 2
"""An unnamed zone is compared with the known zones on the data and for this many years after. Rules
for summer time repeat yearly, so these years tell them apart."""


def describe(times: pd.DatetimeIndex) -> dict[str, str] | None:
    """The name and the library of the zone of `times`. None if no known zone agrees with it."""
    zone: Any = times.tz
    known = available_timezones()
    for library, attribute in _NAME_ATTRIBUTES.items():
        if (name := _in_database(str(getattr(zone, attribute, "")))) in known:
            return {"zone": name, "library": library}
    if (offset := zone.utcoffset(None)) is not None:
        return {"zone": str(timezone(offset)), "library": "zoneinfo"}
    # A zone without a name, such as tzlocal(), is known by its offsets. Try the machine's first.
    ahead = pd.date_range(
        times.max().tz_convert("UTC"), periods=_YEARS_COMPARED * 366 * 24, freq="h"
    )
    probes = times.unique().append(ahead.tz_convert(zone))
    shown = probes.tz_localize(None)
    likely = map(_in_database, (os.environ.get("TZ", ""), os.path.realpath("/etc/localtime")))
    for name in (*(name for name in likely if name in known), *sorted(known)):
        if probes.tz_convert(ZoneInfo(name)).tz_localize(None).equals(shown):
            return {"zone": name, "library": "zoneinfo"}
    return None


def restore(name: str, library: str) -> tzinfo | str | None:
    """The inverse of `describe`. A fixed offset stays text, which pandas reads."""
    if name not in available_timezones():
        if not name.startswith(("UTC+", "UTC-")):  # pandas would open some names as files.
            raise ValueError(f"a column has the unknown time zone {name!r}")
        return name
    if library == "pytz" and find_spec("pytz"):
        import pytz

        return pytz.timezone(name)
    return tz.gettz(name) if library == "dateutil" else ZoneInfo(name)


def _in_database(path: str) -> str:
    return path.rpartition("zoneinfo/")[2].removeprefix(":")
