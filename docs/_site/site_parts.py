"""What the site adds to Sphinx: formulas as MathML, subscripts, and the order of the gallery."""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx import addnodes

FIRST = [
    "biased_slope",
    "error_bars",
    "levelling",
    "power_grid",
    "power_line",
    "affine_map",
    "deconvolution",
    "monotone_curve",
    "mixed_condition",
]
SUBSCRIPT = re.compile(r"(?:(?<=‖)|(?<=\b\w)|(?<=\bΔ\w))_(\{[^}]*\}|∞|[A-Za-z]{1,2}\b)")
BAR = re.compile(
    r"<mo(?! stretchy)(?![^>]*fence)[^>]*>(&#x02016;|&#x0007C;|&#x02223;|&#x0002F;)</mo>"
)


def in_order(filename):
    name = Path(filename).stem
    return FIRST.index(name) if name in FIRST else len(FIRST), name


def _mathml(latex, display):
    # The converter knows `aligned` only under this name.
    latex = latex.replace("{aligned}", "{align*}").replace("\\cr", "\\\\")
    # A bar grows only after \\left or \\right, and takes little room.
    return BAR.sub(
        r'<mo stretchy="false" lspace="0.07em" rspace="0.07em">\1</mo>',
        convert(latex, display=display),
    )


def _inline(writer, node):
    writer.body.append(_mathml(node.astext(), "inline"))
    raise nodes.SkipNode


def _display(writer, node):
    writer.body.append(f'<div class="formula">{_mathml(node.astext(), "block")}</div>')
    raise nodes.SkipNode


def _subscripts(app, tree):
    """Docstrings are written for `help()`, and so spell a subscript as in ‖E‖_F or x_i."""
    for content in tree.findall(addnodes.desc_content):
        for text in list(content.findall(nodes.Text)):
            parts = SUBSCRIPT.split(text.astext())
            if isinstance(text.parent, nodes.paragraph) and len(parts) > 1:
                kinds = nodes.Text, lambda part: nodes.subscript(text=part.strip("{}"))
                text.parent.replace(text, [kinds[i % 2](part) for i, part in enumerate(parts)])


def _bars(app, kind, name, thing, options, lines):
    """In a docstring |x| is a magnitude, which reStructuredText would take for a substitution."""
    lines[:] = [line if ">>>" in line else line.replace("|", "\N{DIVIDES}") for line in lines]


def _signature(app, kind, name, thing, options, signature, returned):
    """A result with private fields is not for users to build."""
    return ("", None) if re.search(r"[( ]_\w", signature or "") else None


def setup(app):
    app.connect("autodoc-process-signature", _signature)
    app.connect("autodoc-process-docstring", _bars)
    app.connect("doctree-read", _subscripts)
    # Browsers typeset MathML themselves, so a page loads no script from elsewhere.
    app.add_html_math_renderer("mathml", (_inline, None), (_display, None))
    return {"parallel_read_safe": True}
