"""The manual's code runs and prints what is shown, its links hold, and its lists are complete."""

import inspect
import re
from pathlib import Path
from typing import get_args

import pytest

import yt_hyperpot as hp
from yt_hyperpot.datasets.codes.table import CODES
from yt_hyperpot.datasets.samples import SampleName
from yt_hyperpot.engines.registry import CELL_ENGINES, EVALUATOR_ENGINES, POINT_ENGINES

from manual_pages import matches, run

ROOT = Path(__file__).parents[2]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf8")
    for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
}
LINK = r'(?:\]\(|<img src=")(?!https?:)([^)#"]*)#?([^)"]*)'
WITH_CODE = [name for name, text in PAGES.items() if re.search("^```(python|console)", text, re.M)]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def known_codes():
    """Forget any simulation code that a page registers."""
    codes = list(CODES)
    yield
    CODES[:] = codes


@pytest.mark.slow
@pytest.mark.usefixtures("known_codes")
@pytest.mark.parametrize("name", WITH_CODE)
def test_page(name, tmp_path):
    text = PAGES[name]
    for printed, place in run(text):
        shown = text[place] if place else ""
        assert matches(shown, printed), f"shown:\n{shown}printed:\n{printed}"
    figures = re.findall(r"\.save(?:fig)?\(|^\$ yt-hyperpot plot", text, re.M)
    assert len(list(tmp_path.glob("*.png"))) == len(figures)


@pytest.mark.parametrize(
    ("printed", "is_same"),
    [
        ("27 cells\n-----\n-1.25e+03 erg in 3 s", True),
        ("27  cells\n---\n-1.26e+03 erg in a long 10 s\n", True),
        ("27 cells\n-----\n-1.27e+03 erg in 3 s", False),
        ("27 cells\n-----\n1.25e+03 erg in 3 s", False),
        ("27 cells\n-----\n-1.25e+04 erg in 3 s", False),
        ("27 cells\n-----\nnan erg in 3 s", False),
        ("28 cells\n-----\n-1.25e+03 erg in 3 s", False),
        ("27 cells\n-----\n-1.25e+03 J in 3 s", False),
        ("27 cells\n-----\n-1.25e+03 erg in 3 s\nand more", False),
    ],
)
def test_an_output_may_differ_only_in_spacing_and_last_digits(printed, is_same):
    assert matches("27 cells\n-----\n-1.25e+03 erg in ... s\n", printed) == is_same


def test_no_python_is_in_a_kind_of_block_that_does_not_run():
    kinds = {kind for text in PAGES.values() for kind in re.findall(r"^ *```(\w+)", text, re.M)}
    assert kinds <= {"python", "console", "text", "sh"}


def without_code(text):
    return re.sub(r"^```.*?^```", "", text, flags=re.S | re.M)


def anchors(text):
    headings = re.findall(r"^#+ (.*)", without_code(text), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_a_heading():
    """Sphinx checks neither the README nor the pages as they are read in the repository."""
    broken = []
    for name, text in PAGES.items():
        for path, anchor in re.findall(LINK, without_code(text)):
            target = (ROOT / name).parent / path if path else ROOT / name
            if not target.exists() or (anchor and anchor not in anchors(target.read_text("utf8"))):
                broken.append(f"{name}: {path}#{anchor}")
    assert not broken


def first_column(page):
    """The names that begin the rows of a page's tables."""
    return set(re.findall(r'^\| `"?([^`"]+)"?` \|', PAGES[f"docs/reference/{page}.md"], re.M))


def test_the_reference_lists_every_option():
    options = set(inspect.signature(hp.add_gravity_fields).parameters) - {"ds"}
    assert {name for name in first_column("options") if name.isidentifier()} == options


def test_the_reference_lists_every_sample():
    assert first_column("samples") == set(get_args(SampleName))


@pytest.mark.slow
def test_the_reference_lists_every_field():
    ds = hp.load_sample("enzo_isolated_hydroperiodic")
    hp.add_gravity_fields(ds, name="own", tolerance=1e-2).find_cores()
    added = {name for _, name in ds.derived_field_list if name.startswith("own_")}
    rows = [row.replace("{name}", "own") for row in first_column("fields") if "{name}" in row]
    patterns = [re.sub(r"\{\w+\}", "[xyz123]", row) for row in rows]
    found = [{name for name in added if re.fullmatch(pattern, name)} for pattern in patterns]
    assert all(found)
    assert set().union(*found) == added


def test_api_reference_lists_every_public_name():
    page = PAGES["docs/reference/api.md"]
    assert set(hp.__all__) <= set(re.findall(r"\.\. auto\w+:: (?:yt_hyperpot\.)?(\w+)", page))


def test_the_method_page_has_every_engine_and_names_tests_that_exist():
    page = PAGES["docs/explanation/method.md"]
    engines = {kind.__name__ for kind in (*CELL_ENGINES, *POINT_ENGINES, *EVALUATOR_ENGINES)}
    assert set(re.findall(r"`(\w+Engine)`", page)) == engines
    files = re.findall(r"`([\w/]+/test_\w+\.py)`", page)
    code = "".join((ROOT / "tests" / name).read_text("utf8") for name in files)
    named = set(re.findall(r"`(test_\w+)`", page))
    assert named
    assert named <= set(re.findall(r"^def (test_\w+)", code, re.M))


def test_the_citation_and_the_changelog_give_this_version():
    assert f"version: {hp.__version__}" in (ROOT / "CITATION.cff").read_text("utf8").splitlines()
    assert re.findall("^## (.*)", PAGES["CHANGELOG.md"], re.M)[0] == hp.__version__
