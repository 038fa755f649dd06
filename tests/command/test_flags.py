"""The flags give the options their values, and scripts that abbreviate them keep working."""

import pytest

from yt_hyperpot.command.arguments import OPTION_FLAGS, parse_arguments, solve_options
from yt_hyperpot.core.declaration import Flag

# The shortest abbreviation of each flag that version 0.1.0 accepted.
SHARED = "--G=1 --b=x --d=x --mir=x --mis=x --me=x --a=x --t=1 --w=1 --c=x --g=x --hi=x --u=a=1"
SHORTEST = {
    "info": "--p=x --n=x --o=2 --l=a=1",
    "solve": "--p=x --n=x --or=2 --l=a=1 --ov --outp=x",
    "plot": "--p=x --n=x --or=2 --l=a=1 --ov --outp=x",
    "compare": "--pa=x --nam=x --or=2 --l=a=1 --ov --nat=x --pl=x --j=x",
}


def parse(line):
    return parse_arguments(line.split(), "1.0")


def test_an_option_is_passed_on_only_if_its_flag_is_given():
    assert solve_options(parse("solve out")) == {}
    flags = "--missing-axis sheet --axes x,y --density none --mirror none --particles recorded"
    assert solve_options(parse(f"solve out {flags} --order 4")) == {
        "missing_axis": "sheet",
        "axes": ["x", "y"],
        "density": None,
        "mirror": False,
        "particles": True,
        "order": 4,
    }


@pytest.mark.parametrize("command", SHORTEST)
def test_released_abbreviations_outlive_new_flags(command, monkeypatch):
    for name in ("point_masses", "thickness", "omega"):
        monkeypatch.setitem(OPTION_FLAGS, name, Flag(float, "a later option"))
    options = solve_options(parse(f"{command} out {SHARED} {SHORTEST[command]}"))
    names = "G boundary density mirror missing_axis method axes tolerance workers cache particles"
    assert set(options) == {*names.split(), "name", "order"}


def test_a_declared_flag_is_offered_even_if_it_begins_an_older_one(monkeypatch):
    monkeypatch.setitem(OPTION_FLAGS, "work", Flag(float, "a later option"))
    assert solve_options(parse("info out --work 0.5 --worke 2")) == {"work": 0.5, "workers": 2}


def test_words_after_two_hyphens_are_not_flags():
    assert parse("info -- --tol").output == "--tol"
