"""Read dates and times. Patterns say what is meant as one; pandas reads it, by strict formats."""

import re
from collections.abc import Iterator

import pandas as pd

from triqr.cli.tables.cells import AS_FACTOR, TextColumn
from triqr.cli.tables.numbers import matches

_ENGLISH = (
    "jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    "|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
# These are not read. They are known so that their dates are refused, and do not pass for levels.
_FOREIGN = (
    "januar|janv(?:ier)?|februar|f[eé]vr?(?:ier)?|märz?|mrz|mrt|mars|avr(?:il)?|ma[ij]|mei"
    "|ju[nl]io?|juin|juil(?:let)?|août|o[kc]t(?:ober|obre|ubre)?|de[zs](?:ember)?|déc(?:embre)?"
    "|ene(?:ro)?|abr(?:il)?|ago(?:sto)?|dic(?:iembre)?"
)
_MONTH = rf"(?:{_ENGLISH}|{_FOREIGN})\.?"
_GAP, _DAY, _YEAR = "[-/., ]+", "[0-9]{1,2}(?:st|nd|rd|th)?", "[0-9]{4}"
_MONTH_NUMBER, _CENTURY_YEAR = "(?:0?[1-9]|1[0-2])", "(?:1[6-9]|2[01])[0-9]{2}"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +"
_WHOLE = (
    rf"{_YEAR}[-/.][0-9]{{1,2}}[-/.][0-9]{{1,2}}|[0-9]{{1,2}}[-/.] ?[0-9]{{1,2}}[-/.] ?{_YEAR}"
    f"|(?:{_DAY}(?:{_GAP})?{_MONTH}(?:{_GAP})?|{_MONTH}{_GAP}{_DAY}{_GAP}){_YEAR}"
    f"|{_YEAR}{_GAP}{_MONTH}{_GAP}{_DAY}"
)
_NAMED_SHORT = f"(?:{_DAY}(?:{_GAP})?{_MONTH}(?:{_GAP})?|{_MONTH}{_GAP}{_DAY}{_GAP})'?[0-9]{{2}}"
_PERIOD = (
    f"{_CENTURY_YEAR}(?:[-/m]{_MONTH_NUMBER}|[- ]?(?:q[1-4]|w[0-9]{{2}})|{_GAP}{_MONTH})"
    f"|(?:{_MONTH_NUMBER}[-/]|q[1-4][-/ ]?|{_MONTH}(?:{_GAP})?){_CENTURY_YEAR}"
)
_SHORT = "[0-9]{1,2}/[0-9]{1,2}/[0-9]{2}|[0-9]{2}[-.][0-9]{2}[-.][0-9]{2}|[0-9]-[0-9]{1,2}-[0-9]{2}"
_PARTIAL = f"{_MONTH}{_GAP}'?{_DAY}|{_DAY}{_GAP}{_MONTH}"
_CLOCK = "[0-9]{1,3}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?"
_MERIDIEM = r" ?[ap]\.?m\.?"
_TIME = f"(?:{_CLOCK}(?:{_MERIDIEM})?|[0-9]{{1,2}}{_MERIDIEM})"
_ZONE = " ?(?:z|utc|gmt)?(?: ?[-+][0-9]{1,2}(?::?[0-9]{2})?)?(?: utc)?"
_DURATION = f"(?:[0-9]+ days?,? )?{_TIME}"
_DATE = f"(?:{_WEEKDAY})?(?:{_WHOLE}|{_NAMED_SHORT}|{_SHORT}|{_PARTIAL})"
_TEMPORAL = (
    f"(?i:{_DATE}(?:(?:[t_:]|,? +(?:at )?)[0-9].*)?|{_PERIOD}|{_DURATION}(?:{_ZONE}| [a-z]{{3,4}})"
    "|[0-9]{8}t[0-9]{4,6}z?)"
)
_PARTS = (
    f"^(?P<day>.*?)(?:^|[t_:]|,? +(?:at )?)(?P<time>{_TIME})(?P<zone>{_ZONE})(?P<year> {_YEAR})?$"
)
_FORMATS = (
    *("%Y %m %d", "%d %b %Y", "%b %d %Y", "%Y %b %d"),
    *("%Y %m", "%Y m %m", "%m %Y", "%b %Y", "%Y %b"),
)
# Excel puts a two-digit year below this in the 2000s, and the others in the 1900s.
_EXCEL_PIVOT = 30
# POSIX's pivot. The years between the two pivots are disputed, and get a warning.
_POSIX_PIVOT = 69
_ORDERS = ("%m", "%d", "%y"), ("%d", "%m", "%y"), ("%y", "%m", "%d")
_REMEDY = "write dates as YYYY-MM-DD, or give their form with --date-format"
_UNIT = "datetime64[us]"  # Nanoseconds only reach back to 1677.


def are_temporal(text: pd.Series) -> bool:
    """Tell whether at least half of the cells are meant as dates or times."""
    if matches(text, _TEMPORAL).mean() < 0.5:
        return False
    if not matches(text, "[0-9]{4}[-/][0-9]{2}").all():
        return True
    # Seasons, such as 2010-11 and 2011-12, are no months.
    return not all((int(cell[:4]) + 1) % 100 == int(cell[5:]) for cell in text.unique())


def are_whole_days(text: pd.Series) -> bool:
    """Tell whether any cell begins with a day, a month and a year in full."""
    return bool(matches(text, f"(?i:{_WHOLE})(?:[T ].+)?").any())


def by_format(text: pd.Series, date_format: str) -> pd.Series:
    """Read the cells that have the user's format, which may leave out their time of day."""
    try:
        dates = _parse(text, date_format)
        day, time = _day_and_time(_normalized(text[dates.isna()]))
        return dates.fillna(_parse(day, date_format) + time) if len(day) else dates
    except Exception as error:  # pandas passes on what the regular expression it builds raises.
        raise ValueError(
            f"--date-format {date_format!r} is not a format such as '%d/%m/%Y %H:%M'"
        ) from error


def read(cells: TextColumn) -> pd.Series:
    """Return dates, in UTC if they have an offset, or times as durations since midnight."""
    text = cells.text
    iso = matches(text, "[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}(?:[T ].+)?|[0-9]{8}T.+")
    if iso.all() and (dates := _parse(text, "ISO8601")).notna().all():
        return dates
    text = _normalized(text)
    if matches(text, f"{_DURATION}(?:{_ZONE}| [a-z]{{3,4}})").mean() > 0.5:
        times = _durations(text.str.replace(" ?(?:z|utc|gmt)$", "", regex=True))
        cells.reject(times.isna(), "is not a time like 13:30", f"fix the cell, or {AS_FACTOR}")
        return times
    day, time = _day_and_time(text)
    dates = _days(cells, day) + time
    cells.reject(dates.isna(), "is not a date that can be read", f"{_REMEDY}, or {AS_FACTOR}")
    return dates


def _normalized(text: pd.Series) -> pd.Series:
    return text.str.lower().str.replace("[ \u00a0\u202f]+", " ", regex=True)


def _day_and_time(text: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return each cell's date as text, and the time since its midnight in UTC."""
    parts = text.str.extract(_PARTS)
    day = (parts.day + parts.year.fillna("")).fillna(text)
    time = _durations(parts.time.fillna("0:00"))
    time = time.where(time <= pd.Timedelta(days=1)) - _offsets(parts.zone.fillna(""))
    return day.str.replace(f"^{_WEEKDAY}", "", regex=True), time


def _remedy(day: pd.Series, unclear: pd.Series) -> str:
    """Name the formats that are shaped like the first `unclear` date, and read all the dates."""
    pieces = re.split("([0-9]+|[a-z]+)", day[unclear.idxmax()])
    known = {"%m": "[a-z]+", "%y": _YEAR}
    left = {k for k, pattern in known.items() if not any(re.fullmatch(pattern, p) for p in pieces)}
    left |= {"%d"} if len(pieces[1::2]) > 2 else set()
    forms = []
    for order in _ORDERS:
        fields = iter(field for field in order if field in left)
        forms.append("".join(_directive(piece, fields) for piece in pieces))
    working = [repr(form) for form in dict.fromkeys(forms) if _parse(day, form).notna().all()]
    return f"{_REMEDY}, such as {' or '.join(working)}" if working else _REMEDY


def _directive(piece: str, fields: Iterator[str]) -> str:
    """Return what stands in a format for a piece of a date. A short number takes the next field."""
    if piece.isalpha():
        return "%b" if len(piece) == 3 else "%B"
    return piece if not piece.isdigit() else "%Y" if len(piece) == 4 else next(fields, piece)


def _days(cells: TextColumn, day: pd.Series) -> pd.Series:
    """Read dates without times. All that put the year last must agree on the order of the rest."""
    if (short := matches(day, _SHORT)).any():
        cells.reject(short, "has a two-digit year", _remedy(day, short))
    if (partial := matches(day, _PARTIAL)).any():
        remedy = f"{_remedy(day, partial)}, or {AS_FACTOR}"
        cells.reject(partial, "lacks either the day or the year", remedy)
    day = _with_century(cells, day)
    codes, distinct = pd.factorize(day)
    spelt = pd.Series(distinct)
    words = spelt.where(matches(spelt, f"{_WHOLE}|{_PERIOD}"), "")
    for pattern, plain in (
        ("([0-9])(?:st|nd|rd|th)", r"\1"),
        ("([a-z]{1,3})[a-z]*", r" \1 "),
        ("[-/.,' ]+", " "),
    ):
        words = words.str.replace(pattern, plain, regex=True)
    words = words.str.strip()
    parsed = _periods(words)
    for form in _FORMATS:
        parsed = parsed.fillna(_parse(words, form))
    day_first, month_first = (
        parsed.fillna(_parse(words, form)).take(codes).set_axis(day.index)
        for form in ("%d %m %Y", "%m %d %Y")
    )
    if day_first.count() == month_first.count():
        differ = (day_first != month_first) & (day_first.notna() | month_first.notna())
        if differ.any():
            cells.reject(differ, "may put the day or the month first", _remedy(day, differ))
    return max(day_first, month_first, key=pd.Series.count)


def _with_century(cells: TextColumn, day: pd.Series) -> pd.Series:
    """Complete the years of dates such as 05-Jan-21, as Excel does."""
    short = matches(day, _NAMED_SHORT)
    year = day.str[-2:].where(short, "0").astype(int)
    disputed = year.between(_EXCEL_PIVOT, _POSIX_PIVOT - 1)
    cells.doubt(disputed, "is taken to be in the 1900s", "if it is not, write the year in full")
    stem = day.str[:-2].str.rstrip("'")
    return day.mask(short, (stem + "19").mask(year < _EXCEL_PIVOT, stem + "20") + day.str[-2:])


def _periods(words: pd.Series) -> pd.Series:
    """Return the first days of quarters and of ISO weeks."""
    words = words.str.replace("^(q [1-4]) (.+)$", r"\2 \1", regex=True)
    for quarter, month in enumerate((1, 4, 7, 10), 1):
        words = words.str.replace(f"q {quarter}$", f"q {month}", regex=True)
    return _parse(words, "%Y q %m").fillna(_parse(words + " 1", "%G w %V %u"))


def _durations(text: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(text)
    spelt = pd.Series(distinct)
    spelt = spelt.where(matches(spelt, _DURATION) & ~matches(spelt, ".*:[6-9][0-9].*"), "")
    clock = spelt.str.replace(f"{_MERIDIEM}$", "", regex=True)
    for pattern, full in (("^([0-9]+)$", r"\1:00"), ("^([^:]+:[0-9]+)$", r"\1:00")):
        clock = clock.str.replace(pattern, full, regex=True)
    clock = clock.str.replace(",([0-9])", r".\1", regex=True)
    times = pd.to_timedelta(clock.astype(object), errors="coerce").astype("timedelta64[us]")
    noon = pd.Timedelta(hours=12)
    morning = times.mask(times >= noon, times - noon).where(times < noon + pd.Timedelta(hours=1))
    times = times.mask(matches(spelt, r".*a\.?m\.?"), morning)
    times = times.mask(matches(spelt, r".*p\.?m\.?"), morning + noon)
    return times.take(codes).set_axis(text.index)


def _offsets(zone: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(zone)
    parts = pd.Series(distinct).str.extract("([-+])([0-9]{1,2}?):?([0-9]{2})?(?: utc)?$")
    minutes = 60 * parts[1].fillna("0").astype(int) + parts[2].fillna("0").astype(int)
    minutes = minutes.mask(parts[0].fillna("") == "-", -minutes)
    return pd.to_timedelta(minutes, unit="min").take(codes).set_axis(zone.index)


def _parse(text: pd.Series, form: str) -> pd.Series:
    text = text.where(matches(text, ".*[0-9].*"), "")  # pandas reads "today" in any format.
    dates = pd.to_datetime(text, format=form, errors="coerce", utc=True).dt.tz_localize(None)
    return dates if form == "ISO8601" else dates.astype(_UNIT)
