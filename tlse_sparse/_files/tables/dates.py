"""Dates as days since 1970, and times of day as seconds. One form must suit a whole column."""

import datetime
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..._base.arrays import Array, Indices
from ..text import quote
from .records import Ledger

ORDERS = ("ymd", "dmy", "mdy")
_MONTHS = "january february march april may june july august september october november december"
_NUMBERED = {name[:k]: i for i, name in enumerate(_MONTHS.split(), 1) for k in (3, 4, 9)}
_TIME = re.compile(
    r"(?:t|\b)([0-9]{1,2})(?::([0-5][0-9])(?::([0-6][0-9](?:[.,][0-9]+)?))?|(?= ?[ap]m)) ?([ap]m)?"
    r" ?(?:z|utc|gmt)?(?:([+-])([0-9]{2}):?([0-9]{2})?)?( [0-9]{4})?$"
)
_FILLER = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=[0-9])(st|nd|rd|th)\b|\bof\b")
_COMPACT = re.compile(
    r"((?:1[5-9]|2[01])[0-9]{2})(0[1-9]|1[0-2])(?:(0[1-9]|[12][0-9]|3[01])"
    r"(?:[t ]?([01][0-9]|2[0-4])([0-5][0-9])([0-6][0-9])?z?)?)?(?:\.0)?",
    re.IGNORECASE,
)
_SHAPE = re.compile(
    r"[0-9]+([-/.]) ?[0-9]+\1 ?[0-9]|([0-9]{4}[-/][0-9]{1,2}|[0-9]{1,2}[-/][0-9]{4})$"
    r"|[0-9]{8}[t ]|[0-9]{4}年"
)
_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}([T ][0-9]{2}:[0-9]{2}(:[0-9]{2}(\.[0-9]{1,6})?)?)?")
_MONTH_FIRST = re.compile(r"([a-z]+)[- ]([0-9]{2})")
_CLOCK = re.compile(
    r"(?:(?P<days>-?[0-9]+) days?,? \+?)?"
    r"(?P<hours>[0-9]{1,6}):(?P<minutes>[0-5][0-9])(?::(?P<seconds>[0-5][0-9]))?(?P<rest>[.,][0-9]+)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)
_TIME_NAME = re.compile(
    r"dat[eu]|time|day|month(?!ly)|period|year(?!ly)|yy|ym|stamp|^t$", re.IGNORECASE
)
DAY = 86_400
MOST = 0.9  # of a column. If so many of its cells spell dates, the others are mistakes
LEAST_SPELT = 150_001  # January 1500. As days since 1970 it would be in the year 2380
_OPENING = 3  # numbers, of which one must spell a date if the others are to be looked at
_UNBROKEN = 10  # years: dates this close on both sides of today's year belong together
_EPOCH = datetime.date(1970, 1, 1).toordinal()


def as_dates(days: Array) -> Array:
    """Days since 1970 as NumPy's dates, as fine as their times of day need."""
    times = np.round(days * 86_400_000).astype("datetime64[ms]")
    coarser = (times.astype(f"datetime64[{unit}]") for unit in "Ds")
    return next((rounded for rounded in coarser if (rounded == times).all()), times)


def looks_dated(cell: str) -> bool:
    """Whether a cell has the shape of a date or of a time of day, and is no plain number."""
    if not re.search("[0-9]{2}|[0-9][-/.][0-9]", cell):
        return False
    if is_clock(cell):
        return True
    text = _FILLER.sub("", _split(cell)[0]).lstrip(", ")
    if words := re.findall("[a-z]{3,}", text):
        return len(words) == 1 and words[0] in _NUMBERED
    grouped = re.fullmatch(r"[0-9]{1,3}(\.[0-9]{3})+(,[0-9]*)?", text)
    return bool(_SHAPE.match(text) and not grouped)


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def is_spelt(cell: str) -> bool:
    """Whether it has the form of a date without separators, such as 20210111."""
    return bool(_COMPACT.fullmatch(cell))


def are_dates(cells: Sequence[str]) -> bool:
    if looks_dated(cells[0]):
        return True
    # One impossible date must not turn the others into numbers.
    return sum(n for cell, n in Counter(cells).items() if is_spelt(cell)) > MOST * len(cells)


def spell_dates(numbers: Array, name: str) -> float:
    """The share of these that spell a date, as 20210111 does; or 0, if that is in doubt."""
    if not any(_COMPACT.fullmatch(f"{number:.15g}") for number in numbers[:_OPENING].tolist()):
        return 0.0
    cells, count = [f"{number:.15g}" for number in np.unique(numbers).tolist()], 0
    for cell in filter(_COMPACT.fullmatch, cells):
        with suppress(ValueError):
            _day(_split(cell)[0], "ymd", True, 0)
            count += len(cell) == len(cells[len(cells) // 2])
    return 0.0 if _may_be_a_number(cells, name) else count / len(cells)


def _may_be_a_number(cells: Sequence[str], name: str) -> bool:
    one_year = len(cells[0]) == 6 and len({cell[:4] for cell in cells}) == 1
    return one_year and not _TIME_NAME.search(name)


def _day(text: str, order: str, given: bool, latest: int) -> int:
    """Raises `ValueError` or `KeyError` unless the text is a date in this order."""
    if compact := _COMPACT.fullmatch(text):
        text = "-".join(compact.groups("1")[:3])
    words = re.findall(r"[0-9]+|[^-0-9/., 年月日]+", _FILLER.sub("", text))
    named = [word.isalpha() for word in words]
    if len(words) == 2 and 4 in map(len, words):  # a month stands for its first day
        year, month = words if words[0].isdigit() and len(words[0]) == 4 else words[::-1]
        words, order = [year, month, "1"], "ymd"
    elif len(words) != 3:
        raise ValueError(text)
    elif len(words[0]) == 4 and not named[0]:
        order = "ymd"
    elif any(named):
        order = "mdy" if named[0] else "dmy"
    elif "." in text and order == "mdy" and not given:  # points go with the day first
        raise ValueError(text)
    year, month, day = (words[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4):
        raise ValueError(text)
    full = int(year) if len(year) == 4 else latest - (latest - int(year)) % 100
    number = int(month) if month.isdigit() else _NUMBERED[month]
    return datetime.date(full, number, int(day)).toordinal() - _EPOCH


def _split(cell: str) -> tuple[str, float]:
    """The date's text, and the time as a share of a day, in UTC if a zone is given."""
    text = cell.lower()
    if (compact := _COMPACT.fullmatch(text)) and compact[4]:
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00"))
    timed = ":" in text or text.endswith("m")
    if not timed or not (time := _TIME.search(text)) or int(time[1]) > 24:
        return text, 0.0
    hour = int(time[1]) % 12 + 12 * (time[4] == "pm") if time[4] else int(time[1])
    zone = (60 * int(time[6]) + int(time[7] or 0)) * (1 if time[5] == "+" else -1) if time[5] else 0
    seconds = 60 * (60 * hour + int(time[2] or 0) - zone) + float(
        (time[3] or "0").replace(",", ".")
    )
    return text[: time.start()].strip() + (time[8] or ""), seconds / DAY


def _latest_year(days: Sequence[int], year: int) -> int:
    """The latest year that two digits stand for: this one, unless that tears the dates apart."""
    years = np.unique(np.array(days, "datetime64[D]").astype("datetime64[Y]").astype(int)) + 1970
    gaps, around = np.diff(years), years[0] + 100 - years[-1]
    if not (0 < around <= _UNBROKEN and around < gaps.max(initial=0)):
        return year
    last = int(years[np.argmax(gaps)])
    return last + 100 if last + 100 <= year + 50 else last


def read_clock(ledger: Ledger, cells: Sequence[str], lines: Indices) -> Array:
    """Durations, or times since midnight, in seconds."""
    seconds = np.empty(len(cells))
    for i, cell in enumerate(cells):
        if not (time := _CLOCK.fullmatch(cell)):
            raise ledger.error(f"{quote(cell)} is not a time like the others", int(lines[i]))
        day, hour, minute, second = (int(part or 0) for part in time.groups()[:4])
        if time["half"]:
            hour = hour % 12 + 12 * (time["half"].lower() == "p")
        elif time["rest"] and not time["seconds"]:  # a stopwatch's 12:30.5
            hour, minute, second = 0, hour, minute
        rest = float("0." + (time["rest"] or ".")[1:])
        seconds[i] = DAY * day + 3600 * hour + 60 * minute + second + rest
    if re.fullmatch("[0-9]+:[0-9]+", cells[0]):
        ledger.warn(f"times such as {quote(cells[0])} are read as hours and minutes, in seconds")
    return seconds


def through_midnight(ledger: Ledger, seconds: Array, lines: Indices) -> Array:
    """Times in the order of the table, which go on rising if they only fall at midnight."""
    steps = np.diff(seconds)
    nights = steps < -DAY / 2
    if nights.any() and (nights | (steps >= 0)).all() and seconds.max() <= DAY:
        line = int(lines[1 + np.argmax(nights)])
        ledger.warn("the time goes back here, which is taken as passing midnight", line)
        seconds[1:] += DAY * np.cumsum(nights)
    return seconds


def check_digits(ledger: Ledger, cells: Sequence[str], name: str) -> None:
    """Dates that are all digits may be plain numbers, unless the column's name tells."""
    if looks_dated(cells[0]) or _TIME_NAME.search(name):
        return
    if _may_be_a_number(cells, name):
        raise ledger.error(
            f"{quote(cells[0])} in {quote(name)} may be a number or a month; pass --dates none "
            "for a number, or --dates ymd for a month"
        )
    ledger.warn(
        f"values such as {quote(cells[0])} in {quote(name)} are read as dates; if they are "
        "numbers, pass --dates none",
        doubt=True,
    )


def read_dates(
    ledger: Ledger, cells: Sequence[str], lines: Indices, given: str | None, likely: str | None
) -> tuple[Array, str | None]:
    """The days, and the order of their parts if that showed. A `likely` one settles a doubt."""
    if all(map(_ISO.fullmatch, cells)):
        with suppress(ValueError):  # the slow way names the line
            since: Array = np.array(cells, "datetime64[us]").astype(float) / 86_400e6
            return since, None
    texts, times = zip(*map(_split, cells), strict=True)
    months = [match for text in texts if (match := _MONTH_FIRST.fullmatch(text))]
    if len(months) == len(texts):  # a spreadsheet's Mar-98
        if not (given or likely) and max(int(month[2]) for month in months) <= 31:
            raise ledger.error(
                f"{quote(cells[0])} may end in a day or a year; pass --dates mdy if it is a year"
            )
        texts = tuple(f"1 {text}" for text in texts)
    readings, furthest = {}, ""
    distinct, reached = list(dict.fromkeys(texts)), -1
    year = datetime.date.today().year  # measurements lie in the past
    for order in [given] if given else ORDERS:
        days: list[int] = []
        with suppress(ValueError, KeyError, OverflowError):
            days.extend(_day(text, order, bool(given), year) for text in distinct)
        if len(days) == len(distinct):
            readings[order] = tuple(days)
        elif len(days) > reached:
            furthest, reached = distinct[len(days)], len(days)
    if not readings:
        place = texts.index(furthest)
        raise ledger.error(
            f"{quote(cells[place])} is not a date like the others; if the column holds numbers, "
            "pass --dates none",
            int(lines[place]),
        )
    if likely is not None and likely in readings:
        readings = {likely: readings[likely]}
    if len(set(readings.values())) > 1:
        flags = " or ".join(f"--dates {order}" for order in readings)
        raise ledger.error(
            f"dates such as {quote(cells[0])} can be read in several ways; pass {flags}"
        )
    order, found = next(iter(readings.items()))
    if (latest := _latest_year(found, year)) != year:
        with suppress(ValueError):  # 29 February 1900
            moved = tuple(_day(text, order, bool(given), latest) for text in distinct)
            if moved != found:
                ledger.warn(f"years of two digits are read as {latest} or earlier")
            found = moved
    known = dict(zip(distinct, found, strict=True))
    since = np.array([known[text] + time for text, time in zip(texts, times, strict=True)])
    return since, order if len(readings) == 1 else None
