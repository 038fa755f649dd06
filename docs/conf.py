"""Sphinx's settings. The build reads no network, and runs neither the pages' code nor examples."""

import ast
import re
from importlib import metadata
from pathlib import Path

DOCS = Path(__file__).resolve().parent
EXAMPLES = DOCS.parent / "examples"

project = "yt_hyperpot"
author = "The yt_hyperpot developers"
copyright = f"2026, {author}"
release = metadata.version(project)

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = f"{project} {release}"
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


def gallery_entry(script: Path) -> str:
    """An example's name, the first line of its docstring, its committed figures and its source."""
    code = script.read_text("utf8")
    summary = ast.get_docstring(ast.parse(code)).splitlines()[0]
    patterns = [re.sub(r"\{.*?\}", "*", name) for name in re.findall(r'"([\w{}]+\.png)"', code)]
    figures = sorted({path.name for name in patterns for path in DOCS.glob(f"figures/{name}")})
    return "\n\n".join(
        [
            f"## {script.stem.replace('_', ' ').capitalize()}",
            f"[`{script.name}`](../examples/{script.name}): {summary}",
            *(f"![{name}, as {script.name} draws it](figures/{name})" for name in figures),
            f"```{{literalinclude}} ../examples/{script.name}\n```",
        ]
    )


def fill_gallery(app, page, source):
    if page == "gallery":
        # The shortest first.
        scripts = sorted(EXAMPLES.glob("*.py"), key=lambda path: (path.stat().st_size, path.name))
        source[0] = "\n\n".join([source[0], *map(gallery_entry, scripts)])


def escape_bars(app, kind, name, member, options, lines):
    """In the docstrings, |g| is a magnitude and not a substitution of reStructuredText's."""
    lines[:] = [re.sub(r"(?<!\S)\|(?=\w+\|)", r"\\|", line) for line in lines]


def setup(app):
    app.connect("source-read", fill_gallery)
    # Sphinx would not notice a new example.
    app.connect("env-get-outdated", lambda *_: ["gallery"])
    app.connect("autodoc-process-docstring", escape_bars)
