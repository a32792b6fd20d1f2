"""How a variable is laid out along an axis."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import dates, ticker

from triqr._core.arrays import Floats
from triqr._core.scales import Rescaling

_MOST_NAMES = 20
"""The most levels that an axis names. Of more, it names evenly spaced ones."""
_LONG_NAMES = 40
"""Names on the x axis are slanted if together they have more characters than this."""
_MONTHS = 0, 59, 120, 181, 243, 304
"""The day of the year, from 0, on which every other month starts."""
_CALENDAR: dict[float, tuple[str, Any, Sequence[str]]] = {
    365: ("time of year", _MONTHS, ("Jan", "Mar", "May", "Jul", "Sep", "Nov")),
    7: ("day of the week", np.arange(7), ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")),
    1: ("time of day", np.arange(5) / 4, ("00:00", "06:00", "12:00", "18:00", "24:00")),
}
"""For a period of this many whole days: the name of its phase, the ticks and their labels."""


class Ruler(NamedTuple):
    """The label and ticks of an axis: of numbers, dates, levels, a scale or a phase."""

    label: str
    is_date: bool = False
    levels: Sequence[str] | None = None
    """The names of the positions 0, 1, ..."""
    scale: Rescaling | None = None
    """The scale that the numbers are on, if the axis is to show their original units."""
    start: float = 0.0
    """For a phase, the number at which a period starts."""
    days: float | None = None
    """For a phase of dates, the length of the period."""

    def place(self, numbers: Floats) -> Floats:
        """The coordinates at which numbers are drawn. Dates count in days, as matplotlib's do."""
        return self.scale.inverse(numbers) if self.scale else numbers - self.start

    def apply(self, axis: Any) -> None:
        """Give an axis its scale, ticks and label."""
        label = self.label
        if self.levels is not None:
            _name_ticks(axis, self.levels)
        elif self.days:
            is_known = self.days in (1, 7) or int(self.days) == 365
            phase, ticks, names = _CALENDAR[int(self.days)] if is_known else ("days", None, ())
            label = f"{label}, {phase if is_known else 'days into the period'}"
            if is_known:
                axis.set_ticks(ticks, names)
        elif self.is_date:
            axis.set_major_locator(dates.AutoDateLocator(minticks=3, maxticks=7))
            axis.set_major_formatter(dates.ConciseDateFormatter(axis.get_major_locator()))
        elif self.scale:
            rescale(axis, self.scale)
        else:
            write_in_full(axis)
        axis.set_label_text(label, parse_math=False, usetex=False)


def write_in_full(axis: Any) -> None:
    """Show 5331000 as it is, and not as 5.331 beside a 1e6 in the corner."""
    if isinstance(formatter := axis.get_major_formatter(), ticker.ScalarFormatter):
        formatter.set_useOffset(False)
        formatter.set_powerlimits((-5, 9))


def rescale(axis: Any, scale: Rescaling) -> None:
    """Space an axis as `scale` does, with round numbers for ticks."""
    set_scale, (low, high) = (
        getattr(axis.axes, f"set_{axis.axis_name}scale"),
        axis.get_data_interval(),
    )
    if scale.function.startswith("log") and not scale.origin:
        set_scale("log")
        subs = (1, 2, 5) if high < 500 * low else (1,)
        axis.set_major_locator(
            ticker.LogLocator(subs=subs) if high > 5 * low else ticker.AutoLocator()
        )
    else:
        ends = scale.forward([low, high])
        set_scale(
            "function",
            functions=(lambda x: np.nan_to_num(scale.forward(x), neginf=ends[0]), scale.inverse),
        )
        even = scale.inverse(np.linspace(ends[0], ends[1], 6))
        steps = 10 ** np.floor(np.log10(np.gradient(even)))
        axis.set_major_locator(ticker.FixedLocator((np.round(even / steps) * steps).tolist()))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:.10g}"))
    axis.set_minor_formatter(ticker.NullFormatter())
    axis.axes.autoscale_view()


def _name_ticks(axis: Any, names: Sequence[str]) -> None:
    shown = np.arange(0, len(names), -(-len(names) // _MOST_NAMES))
    texts = [names[k] for k in shown.tolist()]
    is_long = axis.axis_name == "x" and sum(map(len, texts)) + len(texts) > _LONG_NAMES
    turn = {"rotation": 50, "ha": "right", "rotation_mode": "anchor"} if is_long else {}
    axis.set_ticks(shown, texts, parse_math=False, usetex=False, **turn)
    getattr(axis.axes, f"set_{axis.axis_name}lim")(-0.6, len(names) - 0.4)
