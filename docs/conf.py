"""Sphinx's settings. The build reads no network. It runs the examples, but not the pages' code."""

import re

import matplotlib.pyplot as plt
import yt

import yt_hyperpot

project = "yt_hyperpot"
author = "The yt_hyperpot developers"
copyright = f"2026, {author}"
release = yt_hyperpot.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
html_theme = "furo"
html_title = f"{project} {release}"
# Lines of code have up to 100 characters.
html_theme_options = {"light_css_variables": {"code-font-size": "73%"}}
html_copy_source = False
# The docstrings quote options' values, which must survive being copied.
smartquotes = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_member_order = "bysource"
# Each parameter's entry gives its type, which would crowd a signature with many options.
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_param = False
napoleon_use_rtype = False
# Lists the attributes as the parameters are listed.
napoleon_use_ivar = True
python_maximum_signature_line_length = 160

# From the first steps to the method. An example that is missing here fails the build.
EXAMPLES = """
    first_potential check_solver cores bound_cores sinks tides halo orbits
    disc disc_stability shearing_box on_a_cluster polytrope paper_tests
""".split()  # noqa: SIM905


def place_in_gallery(filename):
    return EXAMPLES.index(filename.removesuffix(".py"))


def prepare_example(gallery_conf, filename):
    # yt's figures have labels beyond their edges.
    plt.rcParams["savefig.bbox"] = "tight"
    # Its log and its progress bars would bury what an example prints.
    yt.set_log_level("critical")
    yt.config.ytcfg["yt", "suppress_stream_logging"] = True


sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": ".",
    "within_subsection_order": place_in_gallery,
    "reset_modules": ("matplotlib", prepare_example),
    # An example shows what it prints, and not also the value of a cell's last line.
    "capture_repr": (),
    # Looking up the attributes of a dataset's class raises an error in yt.
    "inspect_global_variables": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
}
# The functions above cannot be pickled, which only costs a second build some time.
suppress_warnings = ["config.cache"]


def link_to_gallery(app, page, source):
    """A link to an example leads to its script in the repository, and to its page in the manual."""
    source[0] = re.sub(r"\]\((?:\.\./)+examples/(\w+)\.py\)", r"](/gallery/\1.rst)", source[0])
    source[0] = re.sub(r"\]\((?:\.\./)+examples/?\)", "](/gallery/index.rst)", source[0])


def escape_bars(app, kind, name, member, options, lines):
    """In the docstrings, |g| is a magnitude and not a substitution of reStructuredText's."""
    lines[:] = [re.sub(r"(?<!\S)\|(?=\w+\|)", r"\\|", line) for line in lines]


def setup(app):
    app.connect("source-read", link_to_gallery)
    app.connect("autodoc-process-docstring", escape_bars)
