"""The manual as a site: `make docs`. Its API page is made from the docstrings."""

import inspect

import fastrecov
from fastrecov import experiments

project, release = "fastrecov", fastrecov.__version__
copyright = "the fastrecov developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_sourcelink = False
suppress_warnings = ["toc.not_included"]  # tables beside the images are reached by their links

myst_heading_anchors = 4  # so that a link to a heading is written, and checked, as on a forge
default_role = "code"  # what single backticks mean in a docstring
autodoc_typehints = "none"  # the docstrings give the types
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_param = napoleon_use_rtype = False


def _entry(home, name, level):
    public, path = getattr(home, name), f"{home.__name__}.{name}"
    if not inspect.isclass(public):
        directive = f".. autofunction:: {path}"
    elif issubclass(public, BaseException):
        directive = f".. autoexception:: {path}\n   :show-inheritance:"
    else:
        directive = f".. autoclass:: {path}\n   :members:\n   :special-members: __call__"
    return f"{'#' * level} {name}\n\n```{{eval-rst}}\n{directive}\n```"


def _add_every_public_name(app, page, source):
    if page == "api":
        names = sorted(fastrecov.__all__, key=lambda name: (name[0].isupper(), name))
        parts = [_entry(fastrecov, name, 2) for name in names]
        parts.append(
            "## Kernels\n\n```{eval-rst}\n.. automodule:: fastrecov.kernels\n"
            "   :members:\n   :imported-members:\n```"
        )
        parts.append("## Experiments\n\n```{eval-rst}\n.. automodule:: fastrecov.experiments\n```")
        parts += [_entry(experiments, name, 3) for name in experiments.__all__]
        source[0] = "\n\n".join([source[0], *parts])


def setup(app):
    app.connect("source-read", _add_every_public_name)
