"""Sphinx's settings. ``make docs`` builds the site into ``build/docs``."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import markov_gym

project = "markov_gym"
author = "The markov_gym contributors"
copyright = f"2026, {author}"
release = markov_gym.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx_copybutton",
    "docs.tools.docstrings",
    "docs.tools.site",
]
exclude_patterns = ["tools"]
templates_path = ["tools/templates"]
nitpicky = True
# Smart quotes would turn the two hyphens of a flag into a dash.
smartquotes = False

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
# As on GitHub, "$5 or $10" is no equation.
myst_dmath_allow_space = False
myst_dmath_double_inline = True

autodoc_member_order = "bysource"
# Methods that come from Gymnasium, Stable-Baselines3 and scikit-learn are documented there.
autodoc_inherit_docstrings = False
FOREIGN_BASES = (
    "object tuple BaseException BaseEstimator Env Wrapper ObservationWrapper VectorEnv "
    "VectorWrapper VecEnv VecEnvWrapper BaseCallback"
)
# Methods of public classes that only the package itself calls.
INTERNAL_METHODS = "check_variables export get_params require_variables runner with_memory"
autodoc_default_options = {
    "inherited-members": ",".join(FOREIGN_BASES.split()),
    "exclude-members": ",".join(INTERNAL_METHODS.split()),
}
napoleon_use_ivar = True
# Keep arguments that share a description on one line.
napoleon_use_param = False
# Without this, the attribute ``order_`` would be shown as ``order``.
strip_signature_backslash = True
maximum_signature_line_length = 88
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"markov_gym {release}"
html_math_renderer = "mathml"
html_static_path = ["tools/static"]
html_css_files = ["manual.css"]
html_copy_source = False
copybutton_exclude = ".linenos, .gp, .go"  # prompts and output
