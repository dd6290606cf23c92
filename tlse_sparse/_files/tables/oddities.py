"""Values that read well but don't belong: codes for a blank, totals, and a header of numbers."""

import re

import numpy as np

from ..._base.arrays import Array, Indices
from ..text import quote
from .layout import Table

# Runs of nines, the ends of the integer types, and the fill values of well logs and of NetCDF.
_CODE = re.compile(
    r"-?(?:99+\.9+|999+|9\.99+|8888+|3276[78]|65535|[19](?:\.9\d*)?e\+[23]\d)|-(?:99|999\.25)"
)
_FEWEST = 3  # rows that show what is usual
_FAR = 10  # times the range of the other rows
_ROUNDING = 5e-3  # of a total, as it is printed
_MOST_SUMMARIES = 1000  # more rows with such a label are a group of the data


def in_matrix(table: Table, values: Array, lines: Indices, names: list[str]) -> None:
    ends = np.abs([values.min(axis=0), values.max(axis=0)]).max(axis=0)
    for j in np.flatnonzero(ends > 9):
        _codes(table, values[:, j], lines, names[j] if names else f"column {j + 1}")
    for row in table.summaries:
        table.ledger.warn(f"{quote(row.text)} looks like a summary, but is used as data", row.line)
    _numbered_header(table, values, lines)


def in_columns(table: Table, columns: dict[str, Array], lines: Indices) -> Indices:
    """Warn of what is odd, and return the rows that are plainly totals or means of others."""
    if not columns:
        return np.zeros(0, int)
    for name, column in columns.items():
        _codes(table, column, lines, name)
    with np.errstate(all="ignore"):
        totals = _totals(table, list(columns.values()), lines)
        if not table.header:
            _numbered_header(table, np.column_stack(list(columns.values())), lines)
    return totals


def _codes(table: Table, column: Array, lines: Indices, name: str) -> None:
    """Warn of an extreme value that stands apart, and is spelt or repeated as codes are."""
    for end in (float(column.min()), float(column.max())):
        text, coded = f"{end:.12g}", column == end
        spelt = bool(_CODE.fullmatch(text))
        if coded.all() or not (spelt or (end < 0 and end.is_integer() and coded.sum() > 1)):
            continue
        rest = column[~coded]
        low, high = np.quantile(rest, [0.05, 0.95], method="nearest").tolist()
        gap = max(low - end, end - high)
        if (
            (gap > max((high - low) / 2, abs(end) / _FAR) or end < 0 <= low)
            if spelt
            else end < 0 < high - low < low
        ):
            table.ledger.warn(
                f"{text} stands far from the other values in {quote(name)}, and is used as a "
                f"number in {coded.sum():,} of {len(column):,} rows; if it means that a value is "
                f"missing, pass --missing={text}",
                int(lines[np.argmax(coded)]),
            )


def _totals(table: Table, columns: list[Array], lines: Indices) -> Indices:
    labelled = {row.line: row for row in table.summaries}
    plain = ~np.isin(lines, list(labelled))
    places, totals, start = np.flatnonzero(~plain).tolist(), [], 0
    for i in places if len(places) <= _MOST_SUMMARIES else ():
        line, text = int(lines[i]), quote(labelled[lines[i]].text)
        # A subtotal covers the rows since the last one, and a grand total all of them.
        runs = [[column[k:i][plain[k:i]] for column in columns] for k in {0, start}]
        if any(_sums_up([column[i] for column in columns], run, means=True) for run in runs):
            table.ledger.leave(line, "a summary of other rows")
            table.ledger.warn(f"{text} sums up the rows above it, and is left out", line)
            totals.append(i)
        else:
            table.ledger.warn(f"{text} looks like a summary, but is used as data", line)
        start = i + 1
    if totals and 0 < len(lines) - start <= _FEWEST:  # such as SD and n below a mean
        table.ledger.warn(
            "the rows from here on follow a summary, but are used as data", int(lines[start])
        )
    last = [column[-1] for column in columns]
    unlabelled = plain[-1] and len(lines) > _FEWEST and len(columns) > 1
    if unlabelled and _sums_up(last, [column[:-1] for column in columns], means=False):
        shown = ", ".join(f"{value:.10g}" for value in last)
        message = f"the last row ({shown}) is the total of those above it, but is used as data"
        table.ledger.warn(message, int(lines[-1]))
    return np.array(totals, int)


def _sums_up(row: list[float], above: list[Array], *, means: bool) -> bool:
    """Whether each value of a row is the sum of its column, or each is the mean."""
    if len(above[0]) < 2 or not any(row):
        return False
    sums = np.array([column.sum() for column in above])
    counts = (1, len(above[0])) if means else (1,)
    return any(np.allclose(row, sums / count, rtol=_ROUNDING, atol=0) for count in counts)


def _numbered_header(table: Table, values: Array, lines: Indices) -> None:
    """Warn of a first row of whole numbers, such as years, that are all far from the others."""
    if table.header or table.dialect.header is False or len(values) <= _FEWEST:
        return
    top, low, high = values[0], values[1:].min(axis=0), values[1:].max(axis=0)
    with np.errstate(all="ignore"):
        far = (high > low) & (np.maximum(low - top, top - high) > _FAR * (high - low))
    if len(top) > 1 and far.all() and (top == np.round(top)).all():
        message = "this row is far from the others; if it names the columns, pass --header"
        table.ledger.warn(message, int(lines[0]))
