"""Read a run's parameters as people write them: in any case and spacing, with Fortran's 1d0."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

_BOOLEANS = {"true": 1, "t": 1, "yes": 1, "false": 0, "f": 0, "no": 0}


class Parameters:
    """A run's parameters, by name in any letter case. `where` places them in an error."""

    def __init__(self, values: Mapping[str, object], where: str = "") -> None:
        self._values = {str(key).strip().lower(): value for key, value in values.items()}
        self._where = where

    @classmethod
    def from_namelist(cls, path: Path) -> "Parameters":
        """Return the first value of every entry in a Fortran namelist, if there is one."""
        text = path.read_text(errors="replace") if path.is_file() else ""
        entries = re.findall(r"(\w+)\s*=\s*([^\s,/]+)", re.sub(r"!.*", "", text))
        return cls(dict(entries), f" in {path.name}")

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._values

    def section(self, name: str) -> "Parameters":
        """Return the parameters that are grouped under a name; none if there is no such group."""
        values = self._values.get(name.lower())
        return Parameters(values if isinstance(values, Mapping) else {}, f" in [{name}]")

    def words(self, name: str) -> list[str]:
        """Return a parameter's values, in lower case, without quotes or a trailing comment."""
        values = np.ravel(np.asarray(self._values.get(name.lower(), []), dtype=object))
        text = " ".join(v.decode() if isinstance(v, bytes) else str(v) for v in values)
        return re.sub(r"""["',]""", " ", re.split(r"#|!|//", text)[0]).lower().split()

    def word(self, name: str) -> str:
        """Return the first of `words`, or an empty string."""
        return next(iter(self.words(name)), "")

    def number(self, name: str, default: float | None = None) -> float:
        """Return a parameter's first value, or 1 or 0 for a boolean.

        It is needed unless it has a `default`.
        """
        word = self.word(name)
        if name not in self and default is not None:
            return default
        try:
            value = float(_BOOLEANS.get(word.strip("."), word.replace("d", "e")))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            found = f"is {word!r}, which is not a number" if name in self else "is missing"
            raise ValueError(
                f"The run's parameter {name}{self._where} {found}. Correct the parameter file."
            )
        return value
