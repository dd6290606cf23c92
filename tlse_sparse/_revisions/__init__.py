"""Parts of the error model that are estimated along with x: sizes, scatter and robust weights."""
