"""Read the input files that lie beside an output, where yt does not."""

import re
from pathlib import Path

from yt.data_objects.static_output import Dataset

from .parameters import Parameters


def text_of(path: Path) -> str:
    """Return a file's text, or none if it is missing or may not be read."""
    try:
        return path.read_text("utf8", errors="replace") if path.is_file() else ""
    except OSError:
        return ""


def beside(ds: Dataset, name: str) -> Path:
    """Return the path of a file in the output's folder."""
    return Path(ds.directory, name)


def read_sections(path: Path) -> Parameters:
    """Read the lines "name value" or "name = value", under headings [section] or <section>."""
    sections: dict[str, dict[str, str]] = {}
    entries: dict[str, str] = {}
    for line in re.sub(r"#.*", "", text_of(path)).splitlines():
        if heading := re.match(r"\s*[\[<](.+?)[\]>]", line):
            entries = sections.setdefault(heading[1].strip(), {})
        elif entry := re.match(r"\s*([^\s=]+)[\s=]+(\S.*)", line):
            entries[entry[1]] = entry[2]
    return Parameters(sections)
