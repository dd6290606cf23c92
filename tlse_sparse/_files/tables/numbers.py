"""Numbers as they are typed, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Indices
from ..text import quote
from .records import Ledger

_ABSENT = {"", '""', "na", "n/a", "n.a.", "#n/a", "nan", "<na>", "null"}
_MARKS = {"none", "-", "--", "---", "–", "—", "?", ".", "..", "..."}  # these may also be labels
_MISSING = _ABSENT | _MARKS
# A formula that failed shows as #, capitals, and ! or ?. `is_error` checks the case. Other errors
# must be listed, since #DATA and #I/O begin comments.
_ERROR = re.compile(r"#[¡¿]?(?:[^\W\d]|[/0]|\.(?=/))+[!?]")
_LISTED_ERROR = re.compile(
    r"#(N/[A-Z]|NV|Н/Д|Δ/Υ|I/T|YOK|HIÁNYZIK|NENÍ_K_DISPOZICI|GETTING_DATA)|Err:[0-9]+"
)
_PLAIN = str.maketrans("−–dD\xa0\u202f\u2009'’", "--ee     ") | {
    ord(letter) + 0xFEE0: ord(letter)
    for letter in "0123456789.,+-"  # their full-width forms
}
_INTENDED = re.compile(r"[-+−–(]?[.,]?\d|[-+]?(inf|infinity|nan)$|#[A-Z/0]+[!?]$", re.IGNORECASE)
_DAMAGED = re.compile(
    r"\W{1,3}\d[\d.,]*([eE][-+]?\d+)?\W?"  # <0.5 or $12
    r"|(?=.*\d)(?=.*[.,]|.*\d\d)[-+−]?[lIOo\d.,]+([eE][-+]?\d+)?"  # l.5, but not the name O2
    r"|[-+−]?[.∞]"
)
_INFINITY = re.compile(r"^([-+−–]?)(?:inf|infinity|∞)$", re.IGNORECASE | re.MULTILINE)


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9][0-9]{{0,2}}(?:[{group} ][0-9]{{3}})++(?![0-9])|[0-9]++)"
    number = rf"[+-]?(?:{whole}(?:[{mark}][0-9]*+)?|[{mark}][0-9]++)(?:[eE][+-]?[0-9]++)?"
    return re.compile(rf"(?:{number}\n)*+")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def is_missing(cell: str) -> bool:
    """Whether a cell is one of the usual ways to say that there is no number."""
    return cell.lower() in _MISSING or not cell.strip("*") or is_error(cell)


def is_absent(cell: str) -> bool:
    """Whether a cell says that there is nothing, not even a label. Na and Nan are names."""
    return (cell.lower() in _ABSENT and not (cell.isalpha() and cell.istitle())) or is_error(cell)


def is_error(cell: str) -> bool:
    """Whether a spreadsheet's formula failed here."""
    return bool((_ERROR.fullmatch(cell) and cell.isupper()) or _LISTED_ERROR.fullmatch(cell))


def is_number(cell: str) -> bool:
    return any(grammar.fullmatch(cell.translate(_PLAIN) + "\n") for grammar in _GRAMMARS.values())


def looks_numeric(cell: str) -> bool:
    """Whether a cell was meant as a number or a date, even if it is spelt wrongly or failed."""
    return bool(_INTENDED.match(cell)) or (cell.endswith(("!", "?")) and is_error(cell))


def is_unusable(cell: str) -> bool:
    """Whether a cell stands where a number should: it is blank, or too like one to be a name."""
    return is_missing(cell) or bool(_DAMAGED.fullmatch(cell))


def values_of(cells: Iterable[str]) -> set[float]:
    """What those cells that are numbers stand for, if a lone comma is a decimal mark."""
    plain = (cell.translate(_PLAIN).replace(",", ".") for cell in cells if is_number(cell))
    return {float(cell.replace(" ", "")) for cell in plain if cell.count(".") < 2}


class _Chunk(NamedTuple):
    text: str  # a cell on each line
    lines: Indices  # of each row


class Numbers:
    """Rows of cells kept as compact text, since only all of them together tell the decimal mark."""

    def __init__(
        self,
        ledger: Ledger,
        delimiter: str,
        decimal: str | None,
        width: int,
        *,
        infinite: bool = False,
    ) -> None:
        self.ledger, self.delimiter = ledger, delimiter
        self.likely: str | None = None  # the mark that settles a doubt
        self.width, self.infinite = width, infinite
        self.marks = [decimal] if decimal else [".", ","]  # those that suit every cell so far
        self._fault = 0, 0, ""  # the line, place and cell at which the last of them failed
        self._seen: dict[str, str] = {}  # a cell with each mark
        self._parts: list[_Chunk | Array] = []

    def add(self, cells: list[str], lines: Indices) -> None:
        if not cells:
            return
        text = "\n".join(cells) + "\n"
        if text.count("\n") > len(cells):  # a quoted cell spans lines
            text = "".join(cell.replace("\n", "\r") + "\n" for cell in cells)
        plain = (_INFINITY.sub(r"\g<1>1e999", text) if self.infinite else text).translate(_PLAIN)
        for mark in ".,":
            if mark not in self._seen and mark in plain:
                self._seen[mark] = next(cell for cell in cells if mark in cell.translate(_PLAIN))
        for mark in self.marks[::-1]:
            if (match := _GRAMMARS[mark].match(plain)) and match.end() < len(plain):
                place = plain.count("\n", 0, match.end())
                self._fault = max(
                    self._fault, (int(lines[place // self.width]), place, cells[place])
                )
                self.marks.remove(mark)
        self._parts.append(_Chunk(plain, lines))

    def add_values(self, values: Array, mark: str | None) -> None:
        """Rows that are numbers already. The `mark` that they had, if any, binds the others."""
        self._parts.append(values)
        self.marks = [mark] if mark else self.marks

    def mark(self) -> str | None:
        """The decimal mark, unless the cells so far leave it in doubt."""
        if len(self.marks) < 2:
            return self.marks[0] if self.marks else None
        # With points alone, only a file with semicolons may come from where they group digits.
        if self.delimiter == ";":
            return self.likely if "." in self._seen else ","
        return self.likely if "," in self._seen else "."

    @property
    def found(self) -> str | None:
        """The mark, if any cell has shown it."""
        return self.marks[0] if len(self.marks) == 1 else self.likely

    def values(self, top: int = 0, advice: str = "") -> Array:
        """The rows. `top` is the line of a first row with no header; `advice` is for a word."""
        if not self.marks:
            line, _, cell = self._fault
            what = quote(cell) if cell.strip('"') else "a blank"
            what = f"the spreadsheet's error {what}" if is_error(cell) else what
            hint = "" if looks_numeric(cell) else advice
            if is_number(cell):
                hint = "; one file must keep to one decimal mark"
            elif re.fullmatch(r"\([0-9., ]+\)|[0-9., ]+-", cell):
                hint = "; write a negative number with a minus sign in front"
            elif line == top and (is_error(cell) or not is_missing(cell)):
                hint = "; if this row is a title or a header, pass --header"
            raise self.ledger.no_number(what, hint, line)
        if (mark := self.mark()) is None:
            raise self.ledger.error(
                f"{quote(next(iter(self._seen.values())))} may have a decimal mark or a thousands "
                "mark; pass --decimal . or --decimal ,"
            )
        clean = str.maketrans({mark: ".", ".,".replace(mark, ""): None, " ": None})
        parts: list[Array] = [np.zeros((0, self.width))]
        for part in self._parts:
            if not isinstance(part, _Chunk):
                parts.append(part)
                continue
            cells = part.text.translate(clean).split()
            parts.append(np.array(cells, float).reshape(-1, self.width))
            if not self.infinite and not (finite := np.isfinite(parts[-1]).all(axis=1)).all():
                line = int(part.lines[np.argmin(finite)])
                raise self.ledger.infinite(line)
        # Stored by columns, so that each can be taken without a copy.
        rows = np.empty((sum(map(len, parts)), self.width), order="F")
        return np.concatenate(parts, out=rows)
