"""Harwell-Boeing and Rutherford-Boeing files: a matrix by columns, in Fortran's fixed fields."""

import array
import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from .._base.arrays import Array, Sparse
from .._base.memory import fits
from .contents import MAX_ENTRIES, Contents, check_shape, checked
from .source import Source
from .text import lines, quote

TYPE_LINE = re.compile(r"([rpicq][surhz][ae])((?: +[0-9]{1,18}){3,4})\s*", re.IGNORECASE)
_FORMAT = re.compile(
    r"\((?:([+-]?[0-9]{1,2})P,?)?([0-9]{0,3})\(?([IFDG]|E[SN]?)([0-9]{1,3})[.0-9E]*\)?\)"
)
_REAL = re.compile(r"([+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++))(?:[EeDd]([+-]?[0-9]++)|([+-][0-9]++))?")
_WHOLE = re.compile(r"[+-]?[0-9]{1,18}")


@dataclass(frozen=True)
class _Format:
    scale: int  # Fortran's kP, which counts only for a number with no exponent
    repeat: int
    width: int
    whole: bool

    def parse(self, line: str, most: int) -> list[float] | None:
        """By blanks where that is safe, since writers miscount their widths. Else by fields."""
        words = line.split()
        fit = len(words) <= self.repeat and max(map(len, words), default=0) <= self.width
        if fit and (numbers := self._numbers(words)) is not None:
            return numbers
        line = line[: min(self.repeat, most) * self.width].rstrip()
        fields = [line[i : i + self.width].strip() for i in range(0, len(line), self.width)]
        # A blank after the exponent's letter stands for a plus.
        return self._numbers([re.sub("(?<=[EeDd]) ", "+", field) for field in fields])

    def _numbers(self, words: list[str]) -> list[float] | None:
        if self.whole:
            return list(map(float, words)) if all(map(_WHOLE.fullmatch, words)) else None
        matches = [match for word in words if (match := _REAL.fullmatch(word))]
        if len(matches) < len(words):
            return None
        return [float(f"{m[1]}e{m[2] or m[3] or -self.scale}") for m in matches]


class _Cards:
    """The lines of the file, counted."""

    def __init__(self, source: Source) -> None:
        self.source, self.line = source, 0
        self.paired = False  # whether each value is a real part and an imaginary one
        self._lines: Iterator[str] = lines(source)

    def next(self, wanted: str) -> str:
        self.line += 1
        if (text := next(self._lines, None)) is None:
            raise self.source.error(f"the file ends before {wanted}", self.line)
        return text.rstrip("\n")

    def numbers(self, count: int, form: _Format, wanted: str) -> Array:
        if count > self.source.capacity or not fits(40.0 * count):
            raise self.source.error(f"the header promises more {wanted} than this file can hold", 3)
        found = array.array("d")
        while len(found) < count:
            text = self.next(f"the last of its {wanted}")
            if not (numbers := form.parse(text, count - len(found))):
                raise self.source.error(f"expected {wanted}, not {quote(text)}", self.line)
            found.extend(numbers)
        return np.array(found[:count])  # as Fortran does, ignore what fills the last line

    def values(self, count: int, form: _Format, wanted: str) -> Array:
        if not self.paired:
            return self.numbers(count, form, wanted)
        return self.numbers(2 * count, form, wanted).view(np.complex128)

    def columns(self, shape: tuple[int, int], count: int, forms: list[_Format]) -> Sparse:
        starts = self.numbers(shape[1] + 1, forms[0], "column pointers") - 1
        if starts[0] or starts[-1] != count or (np.diff(starts) < 0).any():
            raise self.source.error(f"column pointers must rise from 1 to {count + 1}", self.line)
        rows = self.numbers(count, forms[1], "row indices") - 1
        if count and not 0 <= rows.min() <= rows.max() < shape[0]:
            raise self.source.error(f"a row index is outside 1 to {shape[0]}", self.line)
        values = self.values(count, forms[2], "values") if len(forms) > 2 else np.ones(count)
        return scipy.sparse.csc_array(
            (values, rows.astype(np.int64), starts.astype(np.int64)), shape
        )


def _formats(source: Source, text: str, count: int) -> list[_Format]:
    found = _FORMAT.findall(text.upper().replace(" ", ""))
    forms = [_Format(int(k or 0), int(r or 1), int(w), letter == "I") for k, r, letter, w in found]
    usable = all(form.repeat and form.width for form in forms)
    if len(forms) < count or not (usable and forms[0].whole and forms[1].whole):
        raise source.error(f"expected formats such as (16I5) and (4E20.12), not {quote(text)}", 4)
    return forms


def read(source: Source) -> Contents:
    cards = _Cards(source)
    _, counts, kind, layout = (cards.next("its header is complete") for _ in range(4))
    if not (match := TYPE_LINE.fullmatch(kind)):
        raise source.error(f"expected a type such as RRA and three sizes, not {quote(kind)}", 3)
    field, symmetry, storage = list(match[1].upper())
    q, n, count = map(int, match[2].split()[:3])
    cards.paired = field == "C"
    if storage == "E" or field == "Q":
        raise source.error("only assembled matrices that hold their own values can be read", 3)
    mirror = {"S": 1, "H": 1, "Z": -1}.get(symmetry, 0)
    check_shape(source, (q, n), "the matrix")
    if count > MAX_ENTRIES or (mirror and q != n):
        raise source.error(f"a matrix of type {match[1]} can't have these sizes", 3)
    sections = 2 if field == "P" else 3
    forms = _formats(source, layout, sections)
    has_sides = any(word.strip("0") for word in counts.split()[4:5])
    sides = cards.next("its header is complete") if has_sides else ""

    @functools.cache
    def matrix() -> Sparse:
        A = cards.columns((q, n), count, forms[:sections])
        if mirror:
            if scipy.sparse.triu(A, 1).nnz and scipy.sparse.tril(A, -1).nnz:
                raise source.error(f"type {match[1]} stores one triangle, but both are here", 3)
            if symmetry == "H" and A.diagonal().imag.any():
                raise source.error(f"type {match[1]} is Hermitian, but its diagonal is not real", 3)
            image = (scipy.sparse.tril(A, -1) + scipy.sparse.triu(A, 1)).T
            with np.errstate(invalid="ignore"):  # an infinity is refused below
                A = A + mirror * (image.conj() if symmetry == "H" else image)
        return checked(source, A, "the matrix")

    @functools.cache
    def right_sides() -> Array | Sparse:
        matrix()  # they follow it
        header = re.match(r"([FM])\D*([0-9]{1,9})(?: +([0-9]{1,18}))?", sides.upper())
        if not header or len(forms) <= sections:
            raise source.error(f"can't make out the right-hand sides from {quote(sides)}", 5)
        k, form = int(header[2]), forms[-1]
        if header[1] == "M":
            return checked(
                source, cards.columns((q, k), int(header[3] or 0), [*forms[:2], form]), "b"
            )
        return checked(source, cards.values(q * k, form, "right-hand sides").reshape(k, q).T, "b")

    return {"A": matrix, "b": right_sides} if has_sides else {"A": matrix}
