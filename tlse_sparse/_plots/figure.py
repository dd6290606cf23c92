"""The entry point: draw, and save."""

import io
from collections.abc import Sequence, Sized
from functools import partial
from typing import Any

from .._base.errors import InputError
from .._base.errstate import quietly
from .._base.machine import ignoring_warning
from .._files.paths import FilePath, extension, label_of
from .._files.writing import check_output, write_bytes
from .._fitting.result import PiecewiseFit
from .._regression.result import Regression
from .._solution import Solution, unwrapped
from .curves import CALENDAR, draw_fit, draw_line
from .lettering import plain, style_for
from .unknowns import draw_solution

FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def new_figure() -> Any:
    """A figure that owes nothing to pyplot and its global state."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError("plots need the plot extra: pip install 'tlse-sparse[plot]'") from None
    return Figure(figsize=(9, 6.5), dpi=120, layout="constrained")


@quietly
def plot(
    result: Solution | PiecewiseFit | Regression,
    path: FilePath | None = None,
    *,
    labels: tuple[str, str] | None = None,
    dates: bool = False,
    names: Sequence[str] | None = None,
    ax: Any = None,
) -> Any:
    """A Matplotlib figure of a fit, a regression or a solution, saved if a `path` is given.

    A fit shows its curve, 95% band and residuals. So does a regression on one input, with error
    bars, or ellipses if the errors are correlated. Any other result shows x, its standard errors,
    the standardized residuals and the convergence. Many points are drawn as a density, and suspect
    ones are ringed. The least reliable unknowns are marked and named.
    A large solution gets its standard errors for a sample. A complex x is drawn as
    its two parts, and its residuals as magnitudes.

    Parameters
    ----------
    path
        A name that ends in .png, .svg, .pdf or .jpg.
    labels
        The names of the axes of a fit or a regression, drawn as plain text.
    dates
        Whether a fit's t counts days since 1970.
    names
        Of a solution's unknowns. Up to 25 are drawn.
    ax
        Axes of your own. Only the first panel is drawn there, and their figure is returned.

    Warns
    -----
    UserWarning
        No installed font has some letter of a name.

    Raises
    ------
    InputError
        The plot extra is not installed, the file can't be written, or t holds no dates.

    Examples
    --------
    >>> from tlse_sparse import gallery, solve
    >>> len(plot(solve(*gallery.spline(10))).axes)
    4
    """
    if not isinstance(result, Solution | PiecewiseFit | Regression):
        raise InputError(
            f"result must come from solve, regress or fit_piecewise, not be a "
            f"{type(result).__name__}"
        )
    days = result.t if dates and isinstance(result, PiecewiseFit) else None
    if days is not None and not CALENDAR[0] - 1 <= days.min() <= days.max() <= CALENDAR[1] + 1:
        raise InputError("with dates=True, t must count days since 1970, in the years 1 to 9999")
    if not (isinstance(names, Sized | None) and isinstance(labels, Sized | None)):
        raise InputError("names and labels must be lists of text")
    n = None if names is None or isinstance(result, PiecewiseFit) else len(unwrapped(result).x)
    if names is not None and n not in (None, len(names)):
        raise InputError(f"names must have {n:,} entries, one for each unknown")
    if labels is not None and (isinstance(labels, str) or len(labels) != 2):
        raise InputError(f"labels must be a pair of names, one for each axis, not {labels!r}")
    if path is not None:
        check_output(path, FORMATS)
    if ax is not None and not hasattr(type(ax), "errorbar"):
        raise InputError(f"ax must be one Matplotlib Axes, not a {type(ax).__name__}")
    figure = new_figure() if ax is None else ax.figure.figure  # the whole of a subfigure

    def panels(*shape: int, **how: Any) -> list[Any]:
        return [ax] if ax is not None else list(figure.subplots(*shape, **how).flat)

    stacked = partial(panels, 2, sharex=True, height_ratios=[2.5, 1])
    if isinstance(result, Solution):
        draw_solution(panels(2, 2), result, names)
    elif isinstance(result, PiecewiseFit):
        draw_fit(stacked(), result, labels or ("t", "y"), dates)
    elif len(terms := result._design.terms) == 1 and terms[0].levels is None:
        draw_line(stacked(), result, labels)
    else:
        draw_solution(own := panels(2, 2), result, result._design.names if names is None else names)
        if labels is not None:
            own[0].set_xlabel(plain(labels[0]), **style_for(labels))
            own[0].set_ylabel(plain(labels[1]), **style_for(labels))
    if path is not None:
        buffer = io.BytesIO()
        with ignoring_warning("Glyph .* missing|Matplotlib currently does not"):
            figure.savefig(buffer, format=extension(label_of(path))[1:])
        write_bytes(path, [buffer.getvalue()])
    return figure
