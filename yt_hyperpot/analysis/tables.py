"""Short aligned tables, as plain text and as HTML for notebooks."""

import html
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.units import AnyQuantity


class TextTable(NamedTuple):
    """Rows of text, whose `str` is aligned in columns.

    Attributes
    ----------
    title : str
        The first line, or "" for none.
    rows : sequence of sequences of str
        The entries, with as many in every row.
    align : str
        "<" or ">" for each column. Any further columns are aligned to the left.
    header : sequence of str
        The columns' names, if they have any.
    notes : sequence of str
        Lines that follow the table.
    """

    title: str
    rows: Sequence[Sequence[str]]
    align: str = ""
    header: Sequence[str] = ()
    notes: Sequence[str] = ()

    def __str__(self) -> str:
        rows = [self.header, *self.rows] if self.header else self.rows
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "".join(f"  {entry:{self._side(n)}{widths[n]}}" for n, entry in enumerate(row)).rstrip()
            for row in rows
        ]
        return "\n".join(filter(None, [self.title, *lines, *self.notes]))

    def html(self) -> str:
        """Return the table as HTML, for a `_repr_html_`."""
        caption = f"<caption>{html.escape(self.title)}</caption>" if self.title else ""
        head = f"<thead>{self._html_row(self.header, 'th')}</thead>" if self.header else ""
        body = "".join(self._html_row(row, "td") for row in self.rows)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes if note)
        return f"<table>{caption}{head}<tbody>{body}</tbody></table>{notes}"

    def _side(self, column: int) -> str:
        return self.align[column : column + 1] or "<"

    def _html_row(self, row: Sequence[str], tag: str) -> str:
        sides = {"<": "left", ">": "right"}
        entries = (
            f'<{tag} style="text-align: {sides[self._side(n)]}">{html.escape(entry)}</{tag}>'
            for n, entry in enumerate(row)
        )
        return f"<tr>{''.join(entries)}</tr>"


def number_and_unit(quantity: AnyQuantity, form: str = ".4e") -> tuple[str, str]:
    """Return a quantity of unyt's or astropy's as two entries. A vector's numbers are a list."""
    unit = quantity.units if hasattr(quantity, "units") else quantity.unit
    return ", ".join(format(value, form) for value in np.ravel(quantity.value)), str(unit)
