"""The benchmarks' tables have their places in the docs, and a rewrite touches nothing else."""

import importlib
import re
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]


def benchmark_module(name):
    # Last on the path, and only briefly, so that the checkout never hides an installed package.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "path", [*sys.path, str(ROOT)])
        return importlib.import_module(f"benchmarks.{name}")


pages, sections = benchmark_module("pages"), benchmark_module("sections")
TABLES = [table for section in sections.NAMES for table in sections.tables(section)]


def text_of(root):
    return "".join(page.read_text("utf8") for page in pages.pages_with_tables(root))


def test_the_docs_have_one_pair_of_markers_for_each_table_and_no_others():
    markers = re.findall(r"^<!-- (table|end) (\S+) -->$", text_of(ROOT), re.M)
    opened = [name for kind, name in markers if kind == "table"]
    assert sorted(opened) == sorted(TABLES)
    assert markers == [(kind, name) for name in opened for kind in ("table", "end")]


def test_the_docs_show_each_figure():
    names = [figure for section in sections.NAMES for figure in sections.figures(section)]
    assert names
    for name in names:
        assert f"(../figures/{name}.png)" in text_of(ROOT)
        assert (ROOT / f"docs/figures/{name}.png").exists()


@pytest.mark.parametrize("name", TABLES)
def test_rewriting_a_table_leaves_the_rest(name, tmp_path):
    pages.copy_missing(ROOT, tmp_path)
    table = pages.Table(("mesh", "ψ"))
    table.add(r"\1", 2)
    pages.write_table(tmp_path, name, table)
    start, end = f"<!-- table {name} -->", f"<!-- end {name} -->"
    before, after = text_of(ROOT).split(start)[0], text_of(ROOT).split(end)[1]
    rows = "| mesh | ψ |\n| --- | --- |\n| \\1 | 2 |"
    assert text_of(tmp_path) == f"{before}{start}\n\n{rows}\n\n{end}{after}"


def test_a_table_without_markers_is_refused(tmp_path):
    pages.copy_missing(ROOT, tmp_path)
    with pytest.raises(LookupError, match="table absent"):
        pages.write_table(tmp_path, "absent", pages.Table(("mesh",)))
    assert text_of(tmp_path) == text_of(ROOT)
