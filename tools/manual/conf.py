"""Sphinx's settings for the manual. `pages.py` gathers the sources and holds the navigation."""

import inspect
import sys
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

sys.path.insert(0, str(Path(__file__).parent))

project = "lintrade"
extensions = ["kernels", "myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]

# Read Markdown as GitHub does.
myst_fence_as_directive = ["math"]
myst_heading_anchors = 6
smartquotes = False
highlight_language = "none"

default_role = "py:obj"  # `name` in a docstring is code, and a link if the name is public
autodoc_default_options = {"members": True, "inherited-members": "Mapping, tuple"}
autodoc_typehints = "none"  # the docstrings give the types, and the overloads would hide the defaults
toc_object_entries_show_parents = "hide"
# These keep an entry with several names, such as "capital, volatility : float", as it was written.
napoleon_use_param = False
napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style"), ("Raises", "params_style")]
napoleon_google_docstring = False

html_theme = "furo"
html_title = project
html_static_path = ["manual.css"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_copy_source = False
html_show_copyright = False
html_use_index = False
html_domain_indices = False
copybutton_exclude = ".linenos, .gp, .go"  # copy an example without its prompts and output


def inline_equation(translator, node):
    translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def block_equation(translator, node):
    """Write MathML, which a browser draws without a script."""
    translator.body.append(f'<div class="equation">{convert(node.astext().strip(), display="block")}</div>')
    raise nodes.SkipNode


def class_signature(app, kind, name, cls, options, signature, returns):
    """Show a constructor only if its docstring describes or calls it, and then without private fields."""
    if kind != "class":
        return None
    text = inspect.getdoc(cls) or ""
    if "\nParameters\n" not in text and f"lt.{cls.__name__}(" not in text:
        return "", None
    public = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(cls).parameters.values()
        if not parameter.name.startswith("_")
    ]
    return str(inspect.Signature(public)), None


def tidy_docstring(app, kind, name, value, options, lines):
    """Give Napoleon's lists a real dash, and drop the text that Python writes for a named tuple's fields."""
    lines[:] = [line.replace(" -- ", " – ") for line in lines if not line.startswith("Alias for field")]


def setup(app):
    app.add_html_math_renderer("mathml", (inline_equation, None), (block_equation, None))
    app.connect("autodoc-process-signature", class_signature)
    app.connect("autodoc-process-docstring", tidy_docstring, priority=600)  # after Napoleon
