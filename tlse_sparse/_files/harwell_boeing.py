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
    r"\((?:([+-]?[0-9]{1,2})P,?)?(?:([0-9]{1,3})X,)?([0-9]{0,3})\(?(?:([0-9]{1,3})X,)?"
    r"(?:([+-]?[0-9]{1,2})P,?)?([IFDG]|E[SN]?)([0-9]{1,3})(?:\.([0-9]{0,3}))?(?:E[0-9]+)?"
    r"(?:,([0-9]{1,3})X)?\)?\)"
)
_REAL = re.compile(r"([+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++))(?:[EeDd]([+-]?[0-9]++)|([+-][0-9]++))?")
_WHOLE = re.compile(r"[+-]?[0-9]{1,18}")


@dataclass(frozen=True)
class _Format:
    scale: int  # Fortran's kP, which counts only for a number with no exponent
    repeat: int
    width: int
    whole: bool
    decimals: int  # the digits that follow a decimal point that is not written
    margin: int  # columns passed over at the start of a line,
    before: int  # before each field,
    after: int  # and after it

    def parse(self, line: str, most: int) -> list[float] | None:
        """By fields where they line up. Else by blanks, since writers miscount their widths."""
        step, count = self.before + self.width + self.after, min(self.repeat, most)
        starts = range(self.margin + self.before, self.margin + count * step, step)
        fields = [line[i : i + self.width] for i in starts]
        words = line.split()
        # A blank field is 0. A short line is only short, unless it is padded to its full length.
        padded = len(line) == starts[-1] + self.width and not self.whole and words
        while fields and not padded and not fields[-1].strip():
            fields.pop()
        filled = [field for field in fields if field.strip()]
        lined_up = [field.lstrip() for field in filled] == words
        fit = len(words) <= self.repeat and max(map(len, words), default=0) <= self.width
        if fit and (self.whole or not lined_up) and (numbers := self._numbers(words)) is not None:
            return numbers
        # A blank after the exponent's letter stands for a plus.
        cells = [re.sub("(?<=[EeDd]) ", "+", field.strip()) for field in fields]
        return self._numbers([cell or ("" if self.whole else "0") for cell in cells], self.decimals)

    def _numbers(self, words: list[str], decimals: int = 0) -> list[float] | None:
        if self.whole:
            return list(map(float, words)) if all(map(_WHOLE.fullmatch, words)) else None
        matches = [match for word in words if (match := _REAL.fullmatch(word))]
        if len(matches) < len(words):
            return None
        powers = (
            int(m[2] or m[3] or str(-self.scale)) - decimals * ("." not in m[1]) for m in matches
        )
        return [float(f"{m[1]}e{power}") for m, power in zip(matches, powers, strict=True)]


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
    forms = [
        _Format(
            int(scale or inner or 0),
            int(repeat or 1),
            int(width),
            letter == "I",
            *(int(number or 0) for number in (decimals, margin, before, after)),
        )
        for scale, margin, repeat, before, inner, letter, width, decimals, after in found
    ]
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
