"""The options of a solve on a dataset, and the checks of its other arguments."""

from dataclasses import dataclass, field
from typing import Any

from yt.data_objects.construction_data_containers import YTCoveringGrid
from yt.data_objects.level_sets.clump_handling import Clump
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer3D
from yt.data_objects.static_output import Dataset

from ..core.options import Options, check_choice
from ..core.units import read_g
from .readers.density import GAS_DENSITY

_PRECOMPUTABLE = ("potential", "acceleration", "energy")


@dataclass(frozen=True)
class FieldOptions(Options):
    name: str = "self_gravity"
    density: Any = GAS_DENSITY
    particles: Any = None
    source: Any = None
    precompute: Any = field(default=None, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.name, str) or not self.name:
            raise TypeError(f"name must be a string to prefix the fields with, not {self.name!r}.")
        kinds = self.particles if isinstance(self.particles, list | tuple) else [self.particles]
        if not (isinstance(self.particles, bool | None) or all(isinstance(k, str) for k in kinds)):
            raise TypeError(
                "particles must be a particle type or a list of them, or True for those that "
                f"attracted in the run, not {self.particles!r}."
            )
        if self.density is None and not self.particles:
            raise ValueError("With density=None, nothing attracts unless particles= is given.")
        if self.source is not None:
            object.__setattr__(self, "source", selection_of(self.source, "source"))
        if self.G is not None:
            read_g(self.G)
        if self.precompute is not None:
            is_list = isinstance(self.precompute, list | tuple | set)
            names = list(self.precompute) if is_list else [self.precompute]
            for name in names:
                check_choice("Each item of precompute", name, _PRECOMPUTABLE)
            object.__setattr__(self, "precompute", tuple(n for n in _PRECOMPUTABLE if n in names))


def require_dataset(ds: Any) -> None:
    if not isinstance(ds, Dataset):
        raise TypeError(
            f"ds must be one yt dataset, not a {type(ds).__name__}. For a time series, loop over "
            "it, or pass setup_function=hp.add_gravity_fields to yt.load."
        )


def selection_of(given: Any, what: str) -> Any:
    """The container that `given` is or, for a clump, holds."""
    container = given.data if isinstance(given, Clump) else given
    if isinstance(container, YTCoveringGrid) or not isinstance(container, YTSelectionContainer3D):
        raise TypeError(
            f"{what} must be a 3-D data container, such as a sphere, a box or a cut region, or a "
            f"clump, not a {type(given).__name__}."
        )
    return container


def require_own(ds: Any, container: Any, what: str) -> None:
    if container.ds.index is not ds.index:
        raise ValueError(
            f"{what} is a container of another dataset, {container.ds}, and not of this {ds}."
        )
