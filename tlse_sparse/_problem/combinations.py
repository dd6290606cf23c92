"""Every pair of features that does not work together, and what to do instead."""

from typing import Literal

from .._base.errors import InputError

Feature = Literal[
    "complex data",
    "several right-hand sides",
    "Dask",
    "an operator",
    "Shared",
    "Stored or Relative",
    "sizes that are not separable",
    "errors that link rows",
    "inequalities",
    "minimum_norm",
    "a method of the paper",
    "a method for one right-hand side",
    "structure",
    "compact",
    "scatter or loss",
    "the robust formula",
    "sizes in percent",
    "correlation",
    "a penalty",
    "a penalty with a noisy A",
]

_BOUNDS = "bounds and inequalities need method='nullspace', without minimum_norm"
_STRUCTURE = "structure needs one real right-hand side, and not several or complex ones"
_REVISED = "scatter and loss need one real right-hand side, and not several or complex ones"
_ROBUST = "the robust formula needs one real right-hand side, and not several or complex ones"

REFUSED: dict[tuple[Feature, Feature], str] = {
    ("complex data", "Shared"): (
        "Shared takes real data, and not complex ones: give the real and the imaginary parts rows "
        "and columns of their own"
    ),
    ("complex data", "Dask"): "complex data must be local, and not on Dask: compute A and b first",
    ("an operator", "Stored or Relative"): (
        "{name} needs the entries of A: pass A as a sparse matrix"
    ),
    ("errors that link rows", "Dask"): (
        "{name} links rows of different blocks, and so does not work on Dask. Compute A and b "
        "first. Errors that stay within a row work there: std_A, std_b, Stored, ByRow and Relative"
    ),
    ("sizes that are not separable", "several right-hand sides"): (
        "several right-hand sides need separable error sizes, one for each row times one for each "
        "column, or Observations. Otherwise solve for one column of b at a time"
    ),
    ("inequalities", "complex data"): (
        "bounds and inequalities have no meaning for complex unknowns"
    ),
    ("inequalities", "minimum_norm"): _BOUNDS,
    ("inequalities", "a method of the paper"): _BOUNDS,
    ("inequalities", "several right-hand sides"): (
        "bounds and inequalities take one right-hand side: solve for each alone"
    ),
    ("a penalty", "minimum_norm"): "a penalty and minimum_norm each choose among many x: give one",
    ("a penalty", "a method of the paper"): "{name!r} takes no penalty: use method='nullspace'",
    ("a penalty with a noisy A", "several right-hand sides"): (
        "with a noisy A, a penalty takes one right-hand side: solve for one column of b at a time"
    ),
    ("a method of the paper", "sizes that are not separable"): (
        "{name!r} needs separable error sizes: use method='nullspace'"
    ),
    ("a method for one right-hand side", "several right-hand sides"): (
        "{name!r} takes one right-hand side: use 'nullspace' or 'qr-svd'"
    ),
    ("structure", "complex data"): _STRUCTURE,
    ("structure", "several right-hand sides"): _STRUCTURE,
    ("structure", "Dask"): "structure links rows of different blocks, so it can't be used on Dask",
    ("scatter or loss", "complex data"): _REVISED,
    ("scatter or loss", "several right-hand sides"): _REVISED,
    ("the robust formula", "complex data"): _ROBUST,
    ("the robust formula", "several right-hand sides"): _ROBUST,
    ("sizes in percent", "correlation"): (
        "sizes in percent can't be correlated: give std the names of columns that hold the sizes"
    ),
    ("compact", "several right-hand sides"): (
        "compact() takes one right-hand side: use kronecker, or H1 and K"
    ),
}


def refusal(first: Feature, second: Feature, name: str = "") -> InputError:
    return InputError(REFUSED[first, second].format(name=name))


def require_supported(features: dict[Feature, object], name: str = "") -> None:
    """Raise for the first pair whose features are both true. `name` is the method's or model's."""
    for first, second in REFUSED:
        if features.get(first) and features.get(second):
            raise refusal(first, second, name)
