"""The site: ``python -m sphinx -W docs build/site``. It needs no network, to build or to read."""

import sys
from importlib.metadata import version as installed
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project, version = "tlse-sparse", installed("tlse-sparse")
release = version
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "myst_parser",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
    "site_parts",
]
exclude_patterns = ["_site"]
templates_path, html_static_path = ["_site/templates"], ["_site/static"]

myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
default_role, autodoc_typehints = "py:obj", "none"
numpydoc_show_class_members = False
numpydoc_attributes_as_param_list = True

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "site_parts.in_order",
    "download_all_examples": False,
    "write_computation_times": False,
    "show_signature": False,
    "min_reported_time": float("inf"),
    "abort_on_example_error": True,
}

html_theme, html_title, html_math_renderer = "pydata_sphinx_theme", project, "mathml"
html_css_files = ["site.css"]
html_show_copyright = html_show_sourcelink = False
html_sidebars = {"index": []}
html_theme_options = {"navbar_align": "left", "footer_start": [], "footer_end": []}
