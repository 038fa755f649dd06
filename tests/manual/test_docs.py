"""The code in the README, the docs and the examples runs."""

import re
import runpy
from pathlib import Path

import pytest

import yt_hyperpot as hp

ROOT = Path(__file__).parents[2]
BLOCKS = {
    f"{page.name}:{number}": code
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text("utf8"), re.S))
}


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", BLOCKS)
def test_page(name, tmp_path):
    exec(BLOCKS[name], {})
    assert len(list(tmp_path.glob("*.png"))) == len(re.findall(r"\.save(fig)?\(", BLOCKS[name]))


def test_api_reference_lists_every_public_name():
    page = (ROOT / "docs/reference/api.md").read_text("utf8")
    assert set(hp.__all__) <= set(re.findall(r"\.\. auto\w+:: (?:yt_hyperpot\.)?(\w+)", page))


def test_citation_gives_this_version():
    assert f"version: {hp.__version__}" in (ROOT / "CITATION.cff").read_text("utf8").splitlines()


@pytest.mark.slow
def test_first_example(capsys, tmp_path):
    runpy.run_path(f"{ROOT}/examples/first_potential.py", run_name="__main__")
    assert "own potential: 0.5" in capsys.readouterr().out
    assert (tmp_path / "potential.png").stat().st_size > 20_000


@pytest.mark.slow
def test_the_papers_five_tests_give_the_documented_indices():
    figure, means = runpy.run_path(f"{ROOT}/examples/paper_tests.py")["draw_error_maps"]()
    figure.savefig("maps.png")
    rows = (ROOT / "docs/explanation/method.md").read_text("utf8").replace("−", "-").splitlines()
    for name, mean in means.items():
        (row,) = (row for row in rows if row.startswith(f"| {name}"))
        assert row.split("|")[3].strip() == f"{mean:.2f}"
