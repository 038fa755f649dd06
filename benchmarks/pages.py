"""Tables, and their places in the docs: between `<!-- table NAME -->` and `<!-- end NAME -->`."""

import re
import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass
class Table:
    titles: tuple[str, ...]
    rows: list[tuple[object, ...]] = field(default_factory=list)

    def add(self, *cells: object) -> None:
        if len(cells) != len(self.titles):
            raise ValueError(f"The row {cells} does not fit the columns {self.titles}.")
        self.rows.append(cells)

    def markdown(self) -> str:
        lines = (self.titles, ["---"] * len(self.titles), *self.rows)
        return "\n".join("| " + " | ".join(map(str, cells)) + " |" for cells in lines)


def ratio(value: float) -> str:
    """Two digits, which is all that a noisy machine gives, and never an exponent."""
    return f"{value:.0f}" if value >= 9.95 else f"{value:#.2g}"


def _place(name: str) -> re.Pattern[str]:
    name = re.escape(name)
    return re.compile(f"(?<=<!-- table {name} -->).*?(?=<!-- end {name} -->)", re.S)


def pages_with_tables(root: Path) -> list[Path]:
    """The README and the pages of the manual under `root` that have a table's marker."""
    paths = [*root.glob("README.md"), *sorted(root.glob("docs/**/*.md"))]
    return [path for path in paths if "\n<!-- table " in path.read_text("utf8")]


def page_of(root: Path, name: str) -> Path:
    """The page under `root` that holds a table."""
    paths = pages_with_tables(root)
    found = [path for path in paths for _ in _place(name).finditer(path.read_text("utf8"))]
    if len(found) != 1:
        raise LookupError(
            f"<!-- table {name} --> and <!-- end {name} --> must stand once in "
            f"the README and docs/ of {root}, and not {len(found)} times."
        )
    return found[0]


def write_table(root: Path, name: str, table: Table) -> None:
    page = page_of(root, name)
    text = _place(name).sub(lambda _: f"\n\n{table.markdown()}\n\n", page.read_text("utf8"))
    page.write_text(text, "utf8")


def write_figure(root: Path, name: str, figure: Any) -> None:
    folder = root / "docs/figures"
    folder.mkdir(exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=80)


def copy_missing(source: Path, root: Path) -> None:
    """Give `root` the pages that it lacks. Those that it has may hold an earlier run's tables."""
    for page in pages_with_tables(source):
        copy = root / page.relative_to(source)
        if not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(page, copy)
