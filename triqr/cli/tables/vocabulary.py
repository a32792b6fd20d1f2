"""The words that stand among measurements. Patterns suit both Python's and Arrow's engines."""

# Among numbers, dates or truth values, in any letter case.
MISSING = frozenset(
    ["", ".", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "n.a.", "#n/a", "<na>", "\\n"]
) | {"nan", "-nan", "nat", "null", "none", "missing"}
# Among words, where "None", "Na" or "-" may be a level.
MISSING_TEXT = frozenset(
    ["", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "\\N", "NaN", "nan", "NULL", "null"]
)

_LIMITS = "lo[dqr]|[lu]loq|m?dl|m?rl|ql|pql"
# What a laboratory reports in place of a value beyond its range.
CENSORED = (
    f"(?i:[<>\u2264\u2265]=? ?(?:[-.,]?[0-9].*|{_LIMITS})|b?lo[dq]|b[dq]l|blq|[nb][./]?d[.]?|tntc"
    r"|trace|(?:not|non)[- ]?detect(?:ed|s)?|undetect(?:ed|able)|(?:below|above) (?:detection|limit"
    rf"|{_LIMITS}).*)"
)

_SYMBOLS = (
    "[kcdmnu\u00b5\u03bc]?(?:m|g|l|L|s|mol)|[kMGm]?(?:Wh?|Pa|Hz|J|V)|hPa|m?bar|mb|atm|psi|mmHg"
    "|pp[mbt]v?|ha|ft|in|mi|nmi|yd|lbs?|oz|gal|cfs|mph|kph|kts?|k?cal|NTU|FNU|PSU|psu|dB|bpm|rpm"
    "|[mu\u00b5\u03bc]M|h|hrs?|d|mins?|mn|secs?|mo|dy|yrs?|USD|EUR|GBP|deg ?[CFKT]?"
    "|[\u00b0\u00ba] ?[CFKNESW]?|%|\u2030"
)
_NAMES = (
    "(?i:(?:kilo|centi|milli)?(?:met(?:er|re)|gram|lit(?:er|re))s?|feet|inch(?:es)?|celsius|percent"
    "|(?:second|minute|hour|day|week|month|year|degree|mile|pound|ton|tonne|dollar|euro|volt)s?)"
)
# A unit of measurement, such as kg, m2 or mg/L.
UNIT = f"(?:{_SYMBOLS}|{_NAMES})(?:\\^?-?[123]|[\u00b2\u00b3])?(?: ?/.+| .+-[123])?"
