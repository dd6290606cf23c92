"""From the names on the command line to the arguments of `solve`."""

import os
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, Sparse
from .._base.errors import InputError
from .._base.memory import fits
from .._files.blocks import block_files, open_folder
from .._files.matching import check_holes, order
from .._files.paths import split_label
from .._files.reading import folder_files, make_dialect, read_part, read_problem
from .._files.tables import Matrix, Notes
from .._problem.inputs import is_lazy
from .._problem.penalty import Penalty
from .progress import ProgressBar

SIZES = ("std_A", "std_b", "weights")
LIMITS = ("lower", "upper", "h", "centre")
_INPUTS = (*"AbCdGL", *SIZES, *LIMITS)
# The inputs that have a row for each row of another, and those that have a value for each unknown.
_ROWS_OF = {"b": "A", "std_A": "A", "std_b": "A", "weights": "A", "d": "C", "h": "G"}
_BY_UNKNOWN = ("C", "G", "L", "std_A", "lower", "upper", "centre")
CONNECTION_SECONDS = 10


class Loaded(NamedTuple):
    arguments: dict[str, Any]  # of `solve`
    notes: list[Notes]  # on each table that was read
    names: list[str] | None  # of A's columns


def _literal(argument: str) -> Any:
    """The number or the list of numbers that is written out here, if any."""
    with suppress(ValueError):
        numbers = [float(word) for word in argument.split(",")]
        return numbers if len(numbers) > 1 else numbers[0]
    return None


def _written_out(name: str, argument: str) -> Any:
    """The value of an argument that names no file. In a matrix, a semicolon ends a row."""
    if name in SIZES + LIMITS:
        return _literal(argument)
    rows = [_literal(row) for row in argument.split(";")]
    if name in "Ab" or None in rows or os.path.exists(argument):
        return None
    if len({np.size(row) for row in rows}) > 1:
        raise InputError(f"the rows of -{name} {argument} differ in length")
    return np.vstack(rows)


def input_files(options: Namespace) -> dict[str, list[str]]:
    """The files that each argument reads."""
    files = {}
    for name in _INPUTS:
        if (argument := getattr(options, name)) is not None:
            path, variable = split_label(argument)
            files[name] = [path]
            with suppress(OSError, ValueError):
                inside = folder_files(path)
                wanted = {*"AbCd", variable or name}
                files[name] = [
                    file
                    for stem, paths in inside.items()
                    if len(inside) == 1 or wanted & {stem, stem.partition(".")[2]}
                    for file in paths
                ]
                files[name] += [file for paths in block_files(path).values() for file in paths]
    return files


def holds_blocks(options: Namespace) -> bool:
    with suppress(OSError, ValueError):
        alone = options.b is None and "A" not in folder_files(options.A)
        return alone and bool(block_files(options.A))
    return False


@contextmanager
def connected(options: Namespace) -> Iterator[None]:
    """Work on the cluster of --scheduler, if that is given."""
    if options.scheduler is None:
        yield
        return
    if not holds_blocks(options):
        raise InputError("--scheduler needs a folder of row blocks, named like A_0.npz and b_0.npy")
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError(
            "--scheduler needs the dask extra: pip install 'tlse-sparse[dask]'"
        ) from None
    try:
        client = Client(options.scheduler, timeout=CONNECTION_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"can't reach a scheduler at {options.scheduler}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * CONNECTION_SECONDS)
            yield
        except (TimeoutError, CancelledError, KilledWorker) as error:
            raise InputError(f"the cluster at {options.scheduler} failed: {error}") from None


def load(options: Namespace, bar: ProgressBar) -> Loaded:
    dialect = make_dialect(
        options.delimiter,
        options.decimal,
        options.header,
        missing=options.missing,
        skip=options.skip,
    )
    labels = {name: getattr(options, name) or options.A for name in "AbCd"}
    if options.d is not None and options.C is None and options.b is not None:
        raise InputError("-d needs -C, the matrix of the constraints Cx = d")
    if options.h is not None and options.G is None:
        raise InputError("--h needs -G, the matrix of the inequalities Gx ≤ h")

    found: dict[str, Any] = {}
    seen: list[Matrix] = []
    if options.b is None:
        if split_label(options.A)[1] is not None:
            raise InputError(f"{options.A} is one matrix; name the file of b too")
        bar.announce(f"reading {options.A}")
        parts = "".join(part for part in "Cd" if getattr(options, part) is None)
        if holds_blocks(options):
            found = dict(zip("Ab", open_folder(options.A, dialect), strict=True))
        found |= read_problem(options.A, dialect, parts if found else "Ab" + parts, seen.append)
    for name in _INPUTS:
        if name not in found and (argument := getattr(options, name)) is not None:
            bar.announce(f"reading {argument}")
            if (value := _written_out(name, argument)) is None:
                value = read_part(*split_label(argument), dialect, name, seen.append)
            found[name] = value
    tables = {name: table for table in seen for name in found if found[name] is table.values}
    found |= _aligned(tables)

    A = found["A"] = found["A"][:, None] if found["A"].ndim == 1 else found["A"]
    q, n = A.shape
    if (C := found.get("C")) is not None:
        C = found["C"] = C.reshape((1, -1)) if C.ndim == 1 or C.shape == (n, 1) else C
        if C.shape[1] != n:
            raise InputError(
                f"C ({labels['C']}) has {C.shape[1]:,} columns, but A ({labels['A']}) has {n:,}"
            )
        if "d" in found:
            found["d"] = _right_side(found["d"], labels, "d", "C", C.shape[0])
    if not is_lazy(A):
        found["b"] = _right_side(found["b"], labels, "b", "A", q)
    # A file can't tell a vector from a single row or column, so go by the length.
    for name, length in (("std_A", n if n != q else -1), ("std_b", q), ("weights", q)):
        if isinstance(found.get(name), np.ndarray) and found[name].shape in (
            (length, 1),
            (1, length),
        ):
            found[name] = found[name].ravel()
    names = tables["A"].names if "A" in tables else None
    arguments = _with_penalty(_with_limits(found, options, n), options, n)
    return Loaded(arguments, [table.notes for table in seen], names)


def _aligned(tables: dict[str, Matrix]) -> dict[str, Array]:
    """The tables' values, with rows and columns in the order that their names ask for."""
    values = {name: table.values for name, table in tables.items()}
    unknowns = tables["A"].names if "A" in tables else None
    for name, table in tables.items():
        file, (height, width) = table.notes.file, table.values.shape
        listed = width == 1 and height == len(unknowns or ())  # a value on each line
        if name in _BY_UNKNOWN:
            what = f"the names in {file} and those of A's columns"
            if places := order(table.labels if listed else table.names, unknowns, what):
                values[name] = values[name][places] if listed else values[name][:, places]
                continue
        other = tables.get(_ROWS_OF.get(name, ""))
        if other is None or height == 1 or (name == "std_A" and height != len(other.values)):
            continue
        what = f"the labels of the rows in {file} and {other.notes.file}"
        if places := order(table.labels, other.labels, what):
            values[name] = values[name][places]
            table.notes.warnings.append(f"{what} differ in order, and are matched by label")
        elif not table.labels or table.labels != other.labels:
            check_holes(other, table)
    return values


def chosen_bounds(options: Namespace, lower: Any, upper: Any) -> tuple[Any, Any] | None:
    """--bounds, or else what --lower and --upper gave."""
    apart = lower is not None or upper is not None
    if apart and options.bounds is not None:
        raise InputError("give either --bounds, or --lower and --upper")
    return (lower, upper) if apart else options.bounds


def _with_limits(found: dict[str, Any], options: Namespace, n: int) -> dict[str, Any]:
    """Gather the bounds and the inequalities into the pairs that `solve` takes."""
    ends = [
        _limits(found.pop(name, None), name, options, n, "unknown") for name in ("lower", "upper")
    ]
    if (bounds := chosen_bounds(options, *ends)) is not None:
        found["bounds"] = bounds
    if (G := found.pop("G", None)) is not None:
        G = G.reshape((1, -1)) if G.shape == (n, 1) or (G.ndim == 1 and n > 1) else G
        G = G.reshape((-1, 1)) if G.ndim == 1 else G
        if G.shape[1] != n:
            raise InputError(f"G ({options.G}) has {G.shape[1]:,} columns, but A has {n:,}")
        h = _limits(found.pop("h", 0.0), "h", options, G.shape[0], "row of G")
        found["inequalities"] = G, h
    return found


def _with_penalty(found: dict[str, Any], options: Namespace, n: int) -> dict[str, Any]:
    L, centre = (
        found.pop("L", None),
        _limits(found.pop("centre", None), "centre", options, n, "unknown"),
    )
    if L is None and centre is None and options.strength is None:
        return found
    L = L.reshape((1, -1)) if L is not None and L.shape == (n, 1) else L
    strength: Any = "auto" if options.strength is None else options.strength
    return found | {"penalty": Penalty(L, strength, 0.0 if centre is None else centre)}


def _limits(given: Any, name: str, options: Namespace, length: int, each: str) -> Any:
    """One number for all, or a vector of this length, which a file may hold as a row or column."""
    if given is None or isinstance(given, float):
        return given
    shape = np.shape(given)
    if shape not in ((length,), (length, 1), (1, length), (1,), (1, 1), ()):
        raise InputError(
            f"--{name} ({getattr(options, name)}) has size "
            f"{' × '.join(f'{size:,}' for size in shape)}; give one number, or {length:,}: "
            f"one for each {each}"
        )
    values = np.ravel(given.toarray() if hasattr(given, "toarray") else given)
    return values if len(values) == length else values[0]


def _right_side(
    side: Array | Sparse, labels: dict[str, str], name: str, matrix: str, rows: int
) -> Array:
    """b or d, dense. One column is a vector, and so is one row of the right length."""
    is_vector = side.shape in ((rows,), (rows, 1), (1, rows))
    size = " × ".join(f"{length:,}" for length in side.shape)
    if not is_vector and side.shape[0] != rows:
        raise InputError(
            f"{name} ({labels[name]}) has size {size}, "
            f"but {matrix} ({labels[matrix]}) has {rows:,} rows"
        )
    if not isinstance(side, np.ndarray):
        if not fits(float(side.dtype.itemsize) * side.shape[0] * side.shape[1]):
            raise InputError(f"{name} ({labels[name]}) has size {size}; is it the right file?")
        side = side.toarray()
    dense: Array = side.ravel() if is_vector else side
    return dense
