"""Settings for building the manual with `make docs`."""

from docutils import nodes
from latex2mathml.converter import convert

project = "panelcred"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# The source is the whole repository, so that a relative link between a guide and a notebook
# works both in the manual and on a code host.
root_doc = "docs/index"
include_patterns = ["docs/**", "notebooks/*.ipynb", "datasets/README.md"]
exclude_patterns = [".*", "build"]
nb_execution_mode = "off"  # `make notebooks` stores the outputs

html_theme = "furo"
html_title = "panelcred"
html_show_copyright = False
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False


def write_mathml(writer, node):
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    writer.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app):
    # Browsers draw MathML themselves. Sphinx's default, MathJax, needs a network to show a formula.
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
