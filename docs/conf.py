"""Settings for the manual, which builds and reads without a network."""

import inspect

from sphinx.util.inspect import stringify_signature
from sphinx_astropy.conf.v2 import *  # noqa: F403
from sphinx_astropy.conf.v2 import exclude_patterns, extensions, html_theme_options

import resampler

project = "resampler"
author = copyright = "The resampler developers"
version = release = resampler.__version__

extensions = [name for name in extensions if name != "sphinx.ext.viewcode"]
intersphinx_mapping = {}
# Formulae are plain text, because MathJax would be fetched by the reader.

automodsumm_inherited_members = True
automodapi_inheritance_diagram = False
autodoc_typehints = "none"
autoclass_content = "class"

plot_formats = [("png", 130)]
plot_html_show_formats = plot_html_show_source_link = False
plot_apply_rcparams = True
plot_rcparams = {
    "figure.constrained_layout.use": True,
    "font.size": 9,
    "image.origin": "lower",
    "legend.frameon": False,
}

html_title = project
html_show_sourcelink = False
html_sidebars = {"**": ["contents"]}
templates_path = ["_templates"]
exclude_patterns += templates_path
html_theme_options |= {"navbar_center": [], "secondary_sidebar_items": []}


def _signature(app, what, name, obj, options, signature, returns):
    if name.rpartition(".")[2] in ("Tuning", "LazyFit", "LazySamples"):
        return "", None  # they are returned, and their constructors are private
    if what == "class" and signature == "(*args, **kwargs)" and "padding" in name:
        own = inspect.signature(obj.__init__.__get__(obj))  # not SciPy's __new__
        return stringify_signature(own, show_annotation=False), None
    return None


def setup(app):
    app.connect("autodoc-process-signature", _signature, priority=400)
