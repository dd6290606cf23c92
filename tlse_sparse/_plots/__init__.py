"""Pictures of a solution or a fit. Matplotlib is imported only when one is drawn."""

from .figure import FORMATS, new_figure, plot

__all__ = ["FORMATS", "new_figure", "plot"]
