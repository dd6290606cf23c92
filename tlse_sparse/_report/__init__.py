"""What a result means, in words, as a table and as JSON."""

from . import contexts  # noqa: F401  It registers the summaries of the records below this layer
