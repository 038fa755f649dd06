"""The flow of a shearing box, from the options and from what the run recorded."""

import math

import numpy as np
from yt.data_objects.static_output import Dataset
from yt.utilities.logger import ytLogger

from .._typing import Floats
from .choices import Choice
from .codes.table import Code, Record
from .domain import Domain, code_time_of
from .options import FieldOptions, read_omega, with_named_unit

_ADVICE = {
    "shear": "shear= (the strain qΩt), or q= and omega=",
    "q": "q= (the shear rate, 1.5 in a Keplerian disc)",
    "omega": "omega= (the box's angular velocity)",
    "orbital_advection": "orbital_advection= (whether the stored velocities leave out −qΩx)",
}
# What yt_idefix gives as the time of an output that lacks one (data_structures.py:534 and 777).
_NO_TIME = -1
# A recorded rate's rounding is named once it may shift an image by this much of a root cell.
_SHIFT_WORTH_A_WARNING = 0.1

ON_SHEARED_FACE = "A surface term on the sheared face"


class Shearing:
    """How a dataset's box shears, in code units. A value that nothing gives is None.

    This describes the fluid. Gravity has the same strain wherever it is periodic along x. So there,
    `shear=0` takes the strain from the fluid too, with a warning once anything crosses the face.

    Attributes
    ----------
    is_box : bool
        Whether the dataset is a shearing box, as the run recorded or as the options say.
    q, omega : float or None
        The shear rate, and the box's angular velocity in radians per code time.
    rate : float or None
        Their product, which some codes record alone. The flow is −rate (x − origin).
    orbital_advection : bool or None
        Whether the stored velocities leave out that flow.
    strain : Choice
        qΩt, which is 0 if the dataset is no shearing box.
    """

    def __init__(
        self, ds: Dataset, domain: Domain, options: FieldOptions, code: Code, record: Record
    ) -> None:
        self._name, self._code, self._domain, self._options = str(ds), code.name, domain, options
        self._recorded = recorded = record.shear
        self._faces = [name for name, axis in domain.axes.items() if axis in record.sheared]
        self._is_given = options.q is not None or options.omega is not None
        self.is_box = bool(self._faces or self._is_given or options.shear)
        self.is_box |= bool(options.orbital_advection)
        if self.is_box and (domain.geometry.is_curved or "x" not in domain.axes):
            raise ValueError(
                "shear, q, omega and orbital_advection describe a shearing box, whose mesh is "
                f"Cartesian and has an x axis, but that of {ds} is {domain.geometry.name} "
                f"({', '.join(domain.axes)}). Leave them out."
            )
        self.q = recorded.q if options.q is None else float(options.q)
        self.omega = recorded.omega if options.omega is None else _per_code_time(ds, options.omega)
        self.rate = recorded.rate
        if self.q is not None and self.omega is not None:
            self.rate = self.q * self.omega
        elif self.rate is not None and self.omega:
            self.q = self.rate / self.omega
        elif self.rate is not None and self.q:
            self.omega = self.rate / self.q
        given = options.orbital_advection
        self.orbital_advection = recorded.orbital_advection if given is None else given
        self.origin = recorded.origin
        self.along = str(ds.coordinates.axis_order[recorded.along]) if self._faces else "y"
        """The name of the flow's axis."""
        self._cm_per_s = float(ds.quan(1.0, "code_length/code_time").to("cm/s"))
        self.strain = self._of_fluid = self._choose_strain(code_time_of(ds))
        self._owes_warning = False
        if options.shear == 0:
            self._owes_warning = bool(self.strain.value or self.strain.is_missing)
            self.strain = Choice(0.0, "as given")

    def follow_fluid(self) -> None:
        """Keep any known strain in spite of `shear=0`, for gravity does not wrap round the face."""
        if not self._of_fluid.is_missing:
            self.strain, self._owes_warning = self._of_fluid, False

    @property
    def faces(self) -> str | None:
        """The name of the axis whose two faces slide past each other, if any do."""
        return (self._faces or ["x"])[0] if self.is_box else None

    def require(self, what: str, *names: str) -> None:
        """Raise an error that asks for whichever of these values are unknown.

        `what` is the result that needs them. The names are among "shear", "q", "omega", "rate"
        and "orbital_advection".
        """
        if refusal := self._refusal():
            raise ValueError(f"{what} cannot be given. {refusal}")
        lacking: list[str] = []
        for name in names:
            if self.strain.is_missing if name == "shear" else getattr(self, name) is None:
                factors = [factor for factor in ("q", "omega") if getattr(self, factor) is None]
                lacking += factors if name == "rate" else [name]
        if lacking:
            advice = " and ".join(_ADVICE[name] for name in dict.fromkeys(lacking))
            raise ValueError(
                f"{what} needs more of the shearing box than {self._name} records. Pass {advice} "
                f"to add_gravity_fields.{self._hint}"
            )

    def offset(self, what: str) -> float:
        """Return how far along y the image one period further along x lies, within ±Ly/2."""
        if self.strain.is_missing:
            self.require(what, "shear")
        if not self.strain.value:
            self._warn_of_no_shift()
            return 0.0
        lx, ly = (float(np.ptp(self._domain.ends(self._domain.axes[name]))) for name in "xy")
        return -math.remainder(self.strain.value * lx, ly)

    def flow(self, x: Floats) -> Floats:
        """Return the flow's velocity at some x, as rows along x, y and z in cm/s."""
        return self._across(x - self.origin, "The velocity of the shear flow")

    def with_flow(self, velocities: Floats, x: Floats) -> Floats:
        """Return stored velocities in cm/s, with any flow that orbital advection left out."""
        return velocities + self.flow(x) if self.orbital_advection else velocities

    def of_images(self, velocities: Floats, moved: Floats) -> Floats:
        """Return the whole velocities in cm/s of the images that lie `moved` further along x."""
        if not (self.is_box and moved.any()):
            return velocities
        what = "The motion of a region that lies across the sheared face"
        self.require(what, "rate", "orbital_advection")
        self._warn_of_no_shift()
        return velocities + self._across(moved, what)

    def about(self, velocities: Floats, x: Floats, centre: float) -> Floats:
        """Return the whole velocities in cm/s of the images that lie nearest to an x."""
        period = np.ptp(self._domain.ends(self._domain.axes["x"]))
        return self.of_images(velocities, -period * np.rint((x - centre) / period))

    def motion_doubt(self) -> str:
        """Return a warning on what a kinetic energy assumes of the flow, or else ""."""
        if self._options.orbital_advection is not None:
            return ""
        if self.orbital_advection is None and (self.is_box or self._recorded.suspicion):
            return (
                f"{'In this' if self.is_box else 'If this is a'} shearing box, the stored "
                "velocities are taken to include the shear flow, which with FARGO they may not. "
                "Pass orbital_advection= to settle it."
            )
        return self._recorded.advection_doubt

    def _warn_of_no_shift(self) -> None:
        if self._owes_warning:
            self._owes_warning = False
            ytLogger.warning(
                "%s: With shear=0, whatever lies across the sheared face is joined with no shift, "
                "although the fluid has one and its velocities keep the shear. For a clump's true "
                "shape and energies, leave shear=0 out.",
                self._name,
            )

    def _across(self, distances: Floats, what: str) -> Floats:
        """Return the flow's change over some distances along x."""
        self.require(what, "rate")
        assert self.rate is not None
        change = np.zeros((3, *np.shape(distances)))
        change["xyz".index(self.along)] = -self.rate * self._cm_per_s * distances
        return change

    @property
    def _hint(self) -> str:
        return f" {self._recorded.hint}".rstrip()

    def _refusal(self) -> str:
        is_ours = self.along == "y" or self.along not in self._domain.axes
        if self._faces and not (self._faces == ["x"] and is_ours):
            direction = "" if self.along in self._faces else f", which slide along {self.along}"
            return (
                f"{self._code} recorded a shearing box with sheared faces across "
                f"{' and '.join(self._faces)}{direction}, but only faces across x that slide "
                "along y are supported. Pass the cells to hp.Solver with their axes renamed."
            )
        return self._recorded.refusal if self._faces else ""

    def _choose_strain(self, time: float) -> Choice:
        options, recorded = self._options, self._recorded
        if refusal := self._refusal():
            return Choice(0.0, f"{refusal} Or pass shear=0 to ignore the shear.", False, True)
        if self.is_box and self.along not in self._domain.axes:
            return Choice(0.0, f"nothing varies along {self.along}")
        if options.shear:
            return Choice(options.shear, "as given")
        if not self.is_box:
            warning = recorded.suspicion and (
                f"{recorded.suspicion}, so the run may be a shearing box, but no shear is applied. "
                f"Pass {_ADVICE['shear']}; shear=0 confirms that there is none.{self._hint}"
            )
            return Choice(0.0, "none is recorded", False, warning=warning)
        if recorded.strain is not None and not (self._is_given and self.rate is not None):
            return Choice(recorded.strain, f"as {self._code} recorded")
        if self.rate is None or time == _NO_TIME:
            start = f"{self._code} recorded" if self._faces else "The options describe"
            unknown = " and ".join(n for n in ("q", "omega") if getattr(self, n) is None)
            advice = (
                f"{start} a shearing box, whose shear-periodic boundary needs "
                f"{unknown if self.rate is None else 'the time'}, which {self._name} does not "
                f"record. Pass {_ADVICE['shear'] if self.rate is None else 'shear= (qΩt)'}."
            )
            return Choice(0.0, advice + self._hint, False, True)
        if self._is_given:
            return Choice(self.rate * time, f"qΩt at t = {time:.6g}, by the options")
        return Choice(self.rate * time, f"as {self._code} recorded", warning=self._doubt(time))

    def _doubt(self, time: float) -> str:
        domain, doubt = self._domain, self._recorded.doubt
        shift = self._recorded.rate_error * abs(time) * np.ptp(domain.ends(domain.axes["x"]))
        if (
            cells := float(shift / domain.cell_width(domain.axes["y"], 1))
        ) > _SHIFT_WORTH_A_WARNING:
            doubt = (
                f"{self._code} rounds q and Ω in its output, which by now may shift the sheared "
                f"face by {cells:.2g} cells."
            )
        return doubt and f"{doubt} Pass q= and omega= to settle it."


def _per_code_time(ds: Dataset, given: object) -> float:
    number, is_per_second = read_omega(with_named_unit(given, "omega", ds))
    return number * float(ds.quan(1.0, "code_time").to("s")) if is_per_second else number
