"""Numbers as they are typed, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from ..._base.arrays import Array
from ..source import Source
from ..text import quote

_MISSING = {"", '""', "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "?"}
_PLAIN = str.maketrans("−–dD\xa0\u202f\u2009'’", "--ee     ")
_INTENDED = re.compile(r"[-+−–(]?[.,]?\d|[-+]?(inf|infinity|nan)$|#[A-Z/0]+[!?]$", re.IGNORECASE)
_DAMAGED = re.compile(
    r"\W{1,3}\d[\d.,]*([eE][-+]?\d+)?\W?"  # <0.5 or $12
    r"|(?=.*\d)(?=.*[.,]|.*\d\d)[-+−]?[lIOo\d.,]+([eE][-+]?\d+)?"  # l.5, but not the name O2
    r"|[-+−]?[.∞]|#N(/[A-Z]|V)|Err:\d+"
)
_BATCH = 2**16


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9][0-9]{{0,2}}(?:[{group} ][0-9]{{3}})++(?![0-9])|[0-9]++)"
    number = rf"[+-]?(?:{whole}(?:[{mark}][0-9]*+)?|[{mark}][0-9]++)(?:[eE][+-]?[0-9]++)?"
    return re.compile(rf"(?:{number}\n)*+")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    return any(grammar.fullmatch(cell.translate(_PLAIN) + "\n") for grammar in _GRAMMARS.values())


def looks_numeric(cell: str) -> bool:
    """Whether a cell was meant as a number or a date, even if it is spelt wrongly."""
    return bool(_INTENDED.match(cell))


def is_unusable(cell: str) -> bool:
    """Whether a cell stands where a number should: it is blank, or too like one to be a name."""
    return is_missing(cell) or bool(_DAMAGED.fullmatch(cell))


class Numbers:
    """Cells kept as compact text, since only all of them together tell the decimal mark."""

    def __init__(self, source: Source, cells: Iterable[str]) -> None:
        self.source, self.chunks = source, list(self._joined(iter(cells)))

    @staticmethod
    def _joined(cells: Iterator[str]) -> Iterator[str]:
        while batch := list(islice(cells, _BATCH)):
            text = "\n".join(batch)
            if text.count("\n") >= len(batch):  # a quoted cell spans lines
                text = "\n".join(cell.replace("\n", "\r") for cell in batch)
            yield text + "\n"

    def _first_fault(self, mark: str) -> tuple[int, str] | None:
        for number, chunk in enumerate(self.chunks):
            match = _GRAMMARS[mark].match(chunk.translate(_PLAIN))
            if match and (end := match.end()) < len(chunk):
                return number * _BATCH + chunk.count("\n", 0, end), chunk[
                    end : chunk.index("\n", end)
                ]
        return None

    def values(
        self, decimal: str | None, delimiter: str, lines: Array, width: int, *, headed: bool
    ) -> Array:
        """The numbers. `lines` has the line of each run of `width` cells."""
        commas, points = (any(mark in chunk for chunk in self.chunks) for mark in ",.")
        # With points alone, only a file with semicolons may come from where they group digits.
        marks = [decimal] if decimal else [".", ","] if commas or delimiter == ";" else ["."]
        faults = {mark: self._first_fault(mark) for mark in marks}
        sound = [mark for mark in marks if faults[mark] is None]
        if not sound:
            place, cell = max(fault for fault in faults.values() if fault)
            what = quote(cell) if cell.strip('"') else "a blank"
            hint = "; one file must keep to one decimal mark" if is_number(cell) else ""
            if place < width and not (headed or hint or is_missing(cell)):
                hint = "; if this row is a title or a header, pass --header"
            raise self.source.error(
                f"expected a number, not {what}{hint}", int(lines[place // width])
            )
        if len(sound) == 2 and (points or (commas and delimiter != ";")):
            example = next(m[0] for c in self.chunks if (m := re.search(".*[.,].*", c)))
            raise self.source.error(
                f"{quote(example)} may have a decimal mark or a thousands mark; "
                "pass --decimal . or --decimal ,"
            )
        mark = sound[-1]
        clean = str.maketrans({mark: ".", ".,".replace(mark, ""): None, " ": None})
        parts = [np.array(c.translate(_PLAIN).translate(clean).split(), float) for c in self.chunks]
        values = np.concatenate([np.zeros(0), *parts])
        if not (finite := np.isfinite(values)).all():
            line = int(lines[np.argmin(finite) // width])
            raise self.source.error("a number is too large for double precision", line)
        return values
