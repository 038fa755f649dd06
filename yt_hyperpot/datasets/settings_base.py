"""What the settings of a mesh and of a snapshot say alike of their boundary and G."""

from abc import ABC, abstractmethod

from yt.data_objects.static_output import Dataset
from yt.utilities.logger import ytLogger

from ..core.units import G_CGS
from .choices import Choice
from .log_names import named


class SettingsBase(ABC):
    """The chosen boundary and G, and their description for the log and for a `repr`."""

    boundary: Choice
    G: Choice

    @property
    @abstractmethod
    def mass_text(self) -> str:
        """The mass that attracts and the mass that is left out, in words."""

    @property
    def boundary_option(self) -> str | tuple[str, ...]:
        """The boundary as one word, or as one for each axis if they differ."""
        kinds = tuple(self.boundary.value.values())
        return kinds[0] if len(set(kinds)) == 1 else kinds

    @property
    def boundary_text(self) -> str:
        """The boundary, in words."""
        if isinstance(self.boundary_option, str):
            return self.boundary_option
        return ", ".join(f"{kind} along {name}" for name, kind in self.boundary.value.items())

    def statements(self) -> dict[str, str]:
        """Return each choice with its reason, by topic."""
        return {
            "mass": self.mass_text,
            "domain": f"boundary {self.boundary_text} ({self.boundary.reason})",
            "constant": f"G = {float(self.G.value.to(G_CGS)):.6g} {G_CGS} ({self.G.reason})",
        }

    def __str__(self) -> str:
        return "; ".join(self.statements().values())

    def announce(self, ds: Dataset) -> None:
        """Log the choices, and warn of those that are guesses."""
        if not (self.boundary.is_missing or self.G.is_missing):
            ytLogger.info("Self-gravity of %s: %s", named(ds), self)
        for choice in (self.boundary, self.G):
            if choice.warning:
                ytLogger.warning("%s: %s", named(ds), choice.warning)
