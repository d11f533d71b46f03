"""Settings for the manual, which builds and reads without a network."""

import inspect
import shutil
from pathlib import Path

from sphinx.util.inspect import stringify_signature
from sphinx_astropy.conf.v2 import *  # noqa: F403
from sphinx_astropy.conf.v2 import exclude_patterns, extensions, html_theme_options

import resampler

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"

project = "resampler"
author = copyright = "The resampler developers"
version = release = resampler.__version__

extensions = [name for name in extensions if name != "sphinx.ext.viewcode"]
intersphinx_mapping = {}
# Formulae are plain text, because MathJax would be fetched by the reader.

extensions += ["myst_nb"]
nb_execution_mode = "off"  # notebooks/run.py stores the outputs, and checks them
myst_update_mathjax = False
exclude_patterns += ["jupyter_execute"]  # myst-nb writes it beside the build folder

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


def _copy_notebooks(app, config):
    # Sphinx reads pages only from its own folder.
    folder = Path(app.srcdir, "notebooks")
    folder.mkdir(exist_ok=True)
    sources = {path.name: path for path in NOTEBOOKS.glob("*.ipynb")}
    for copy in folder.glob("*.ipynb"):
        if copy.name not in sources:
            copy.unlink()
    for name, path in sources.items():
        shutil.copy2(path, folder / name)


def setup(app):
    app.connect("config-inited", _copy_notebooks)
    app.connect("autodoc-process-signature", _signature, priority=400)
