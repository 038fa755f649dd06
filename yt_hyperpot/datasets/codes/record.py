"""The form in which a simulation code's conventions are written down."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from unyt import unyt_quantity
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from ..._typing import Bools, Ints
from ...core.units import G_CGS, physical_g
from .._types import FieldName
from .gas_record import GasRecord
from .parameters import Parameters
from .recorded_masses import CentralMass, Sinks
from .recorded_shear import RecordedShear

CODE_G = "1/(code_density*code_time**2)"


@dataclass
class Record:
    """The facts about gravity that one output records. None means that it does not say."""

    G: unyt_quantity | None = None
    """The run's gravitational constant, as a quantity of the dataset's."""
    periodic: Sequence[bool] | None = None
    """Gravity's boundary, along each of yt's three axes."""
    walled: list[int] = field(default_factory=list)
    """The axes along which the fluid is not periodic, although yt says that it is."""
    sheared: list[int] = field(default_factory=list)
    """The axes whose faces are shear-periodic."""
    shear: RecordedShear = field(default_factory=RecordedShear)
    mirrors: list[tuple[int, int]] = field(default_factory=list)
    """The faces that are planes of symmetry: axis, and 0 for the lower face or 1 for the upper."""
    particles: tuple[str, ...] | None = None
    """The types that attract; empty if none does."""
    gas_attracts: bool = True
    native_factor: float = 1
    """What the native field is multiplied by, after its units: a sign, or a scale yt leaves in."""
    remarks: list[str] = field(default_factory=list)
    """Settings that make the code's potential differ from that of its mass."""
    G_doubt: str = ""
    """Why G, recorded or not, is only a likely value. It is named in a warning."""
    boundary_doubt: str = ""
    """The same for gravity's boundary."""
    G_refusal: str = ""
    """Why no G can be assumed, and what to do. It is the error unless the caller gives G."""
    G_units: str = CODE_G
    """What a plain number for G is in, where yt's code units are not the code's."""
    has_units: bool = False
    """Whether the units are known to be physical, even if they are 1 cm, 1 g and 1 s."""
    boundary_reason: str = ""
    """How `periodic` is known, if the run did not record it as gravity's boundary."""
    left_out: list[str] = field(default_factory=list)
    """Mass that attracted in the run but is in no cell or particle: "the central star (1 g)"."""
    sinks: list[Sinks] = field(default_factory=list)
    central_mass: CentralMass | None = None
    """This and the sinks are what `point_masses=True` takes."""
    point_mass_refusal: str = ""
    """Why the run's point masses cannot be told, and what to do. It is that option's error."""
    counts_as_mass: dict[str, Callable[[YTDataContainer, str], Bools]] = field(default_factory=dict)
    """For a type on disk that holds tracers or copies, which of its particles are neither.

    The function takes a container and that type, or a filter of it.
    """
    body_labels: dict[str, Callable[[YTDataContainer, str], Ints]] = field(default_factory=dict)
    """Likewise, a positive number that the particles of one body share, or 0 for a lone one."""
    listed_again: dict[str, str] = field(default_factory=dict)
    """Types that list bodies whose mass other particles hold, and the mass that only they have."""
    particle_velocity_unit: float | None = None
    """The unit in cm/s of particles' velocities on disk, where yt's unit for them is wrong."""
    hubble_rate: float | None = None
    """H(z) in 1/s, or 0 for a static run, where yt's cosmological parameters may not give it."""
    likely_thickness: str = ""
    """The option `thickness` that a disc's sound speed implies, and why. It is only offered."""
    gas: GasRecord = field(default_factory=GasRecord)

    def remark(self, applies: object, text: str) -> None:
        """Add `text` to the remarks if `applies` is true."""
        if applies:
            self.remarks.append(text)

    def leave_out(self, applies: object, mass: str) -> None:
        """Add `mass` to the mass that is left out if `applies` is true."""
        if applies:
            self.left_out.append(mass)


@dataclass(frozen=True)
class Code:
    """One simulation code: how to recognise its outputs, and what to read from them."""

    name: str
    dataset_classes: tuple[str, ...]
    """The names of yt's classes, or of their bases, for this code's outputs."""
    record: Callable[[Dataset, Parameters], Record] = lambda ds, parameters: Record()
    native: tuple[FieldName, ...] = ()
    """The fields on disk that may hold the code's own potential."""
    native_units: str = "code_velocity**2"
    """Their units, where yt gives them none."""
    to_write_native: str = "have the code save its potential, and name that field with native="
    is_scale_free: bool = False
    """Whether yt, lacking the run's units, takes them to be 1 cm, 1 g and 1 s."""
    knows_periodicity: bool = True
    """Whether a False in ds.periodicity comes from the output."""
    bare_density: FieldName | None = None
    """The density in code units, where yt defines no ("gas", "density")."""
    pressure: FieldName | None = None
    thermal_energy: FieldName | None = None
    """The pressure and the thermal energy per volume, where yt gives them no "gas" alias."""

    def read(self, ds: Dataset) -> Record:
        """Return what one of the code's outputs records."""
        return self.record(ds, Parameters(ds.parameters))


def physical_constant(ds: Dataset) -> unyt_quantity:
    """Return astropy's G, as a quantity of the dataset's."""
    return ds.quan(physical_g(), G_CGS)
