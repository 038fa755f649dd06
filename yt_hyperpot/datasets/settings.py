"""Settle what a solve on a dataset means: mass, G and boundary. Any guess is announced."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from unyt import Unit
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer
from yt.data_objects.static_output import Dataset
from yt.utilities.logger import ytLogger

from ..core.options import Options
from ..core.problem import Problem
from ..core.thickness import AspectRatio
from ..core.units import conversion
from ..engines.hyperpotential.engines import kernel_for
from ..mesh import Mesh
from ..mesh.symmetry import missing_angle
from .choices import choose_boundary, choose_g, choose_mirror, choose_shear
from .codes.table import Record, code_of
from .density_field import density_field
from .domain import Domain
from .log_names import named
from .options import FieldOptions, require_own
from .particle_types import chosen_types, massive_types, types_on_disk
from .point_mass_choice import PointMassChoice
from .settings_base import SettingsBase
from .shearing import Shearing
from .thickness import read_thickness, root_cells


@dataclass(frozen=True)
class _Completed(Options):
    """Options that also know which faces the run recorded as its mirrors."""

    recorded_sides: Mapping[str, int] = field(default_factory=dict)

    def mirror_side(self, axis: str) -> int | None:
        """Return the face of an axis that the run recorded as a mirror, if any."""
        return self.recorded_sides.get(axis)


class Settings(SettingsBase):
    """The options, completed from what the dataset records. No cell is read for them.

    A G, boundary or shear that cannot be settled is an error, unless `is_provisional`.
    """

    def __init__(self, ds: Dataset, options: FieldOptions, is_provisional: bool = False) -> None:
        self.domain = domain = Domain.of(ds, options.missing_axis is not None)
        self.code = code = code_of(ds)
        self.record = record = code.read(ds)
        self.asked, self.source = options, options.source
        self.point_masses = points = PointMassChoice(ds, options, record)
        deposited = _attracting_types(ds, options.particles, record)
        self.particles = tuple(kind for kind in deposited if kind not in points.covered)
        if options.density is None and not (self.particles or points):
            raise ValueError(f"{ds} has no such particles, so with density=None nothing attracts.")
        drawn_on = {on_disk for kind in self.particles for on_disk in types_on_disk(ds, kind)}
        self._types_left_out, left_out = _left_out(ds, record, drawn_on | points.drawn_on)
        self._mass_left_out = [mass for mass in left_out if mass not in points.included]
        self.density, self.density_units, meant = density_field(
            ds, options.density, code.bare_density
        )
        _check_missing_axis(domain, options)
        _check_source(ds, options.source)
        self.mirror, sides = choose_mirror(domain, options, code, record)
        self.shearing = shearing = Shearing(ds, domain, options, code, record)
        """The q, Ω and orbital advection of a shearing box, and the way to ask for them."""
        self.boundary = choose_boundary(ds, domain, options, code, record, shearing.is_box)
        self.shear = choose_shear(shearing.strain, shearing.faces, self.boundary, options, record)
        if self.boundary.value.get(shearing.faces or "x") != "periodic":
            shearing.follow_fluid()
        self.G = choose_g(ds, options, code, record)
        missing = [own.reason for own in (self.shear, self.boundary, self.G) if own.is_missing]
        if missing and not is_provisional:
            raise ValueError(" ".join(missing))
        shared = {option.name: getattr(options, option.name) for option in fields(Options)}
        shared |= {"boundary": self.boundary.value, "mirror": self.mirror.value}
        shared |= {"shear": self.shear.value}
        self.centimetres = float(ds.quan(1.0, "code_length").to("cm"))
        shared |= {"thickness": read_thickness(ds, options, self.centimetres)}
        self.options = _Completed(**shared, recorded_sides=sides)

        # A one-cell mesh shows which options are wrong for this geometry before any cell is read.
        self.one_cell_problem = self.options.problem(domain.as_one_cell())
        self._sheet_text = "a razor-thin sheet"
        thickness: Any = self.one_cell_problem.kernel.thickness
        if thickness is not None:
            # It now knows the domain's images, which a region's problem does not have.
            self.options = replace(self.options, thickness=thickness)
            self._sheet_text = thickness.described(root_cells(ds, domain))
        if options.method == "hyperpotential":
            kernel_for(self.one_cell_problem)
        points.check_against(self.one_cell_problem, None if self.G.is_missing else self.G.value)

        self.per_volume = self._to_volume_density(meant)
        """The factor from the density's units to g/cm³. A sheet is one code length thick."""
        problem = self.one_cell_problem
        volume = self.centimetres ** (3 - problem.kernel.infinite) * missing_angle(problem.mesh)
        self.grams = self.per_volume * volume
        """The factor from density times `Mesh.volumes` to grams, per cm of an infinite axis."""

    def problem(self, mesh: Mesh) -> Problem:
        """Return the problem on some of the dataset's cells, whose faces may be rounded."""
        return self.options.problem(mesh.checked(rounded=mesh.names))

    def _to_volume_density(self, units: Unit) -> float:
        if (factor := conversion(units, "g/cm**3")) is not None:
            return factor
        if self.one_cell_problem.thin and (factor := conversion(units, "g/cm**2")) is not None:
            return factor / self.centimetres
        raise ValueError(
            f"The density {self.density} has the units {str(units)!r}, but must be a mass per "
            f"volume{' or per area' if self.one_cell_problem.thin else ''}. Pass a field with "
            "those units."
        )

    @property
    def boundary_option(self) -> str | tuple[str, ...]:
        """The boundary as one word, or one for each axis. A whole circle counts as isolated."""
        boundary = self.one_cell_problem.boundary
        if self.domain.geometry.is_curved and boundary.wedges == 1 and not boundary.periodic:
            return "isolated"
        return super().boundary_option

    @property
    def point_mass_names(self) -> tuple[str, ...]:
        """The types that are point masses, with "central" and "hp.PointMasses" if those are."""
        return tuple(self.point_masses.names)

    @property
    def mass_text(self) -> str:
        """The mass that attracts and the mass that is left out, in words."""
        parts = [f"density {self.density}"] if self.density else []
        parts += [f"particles {kind!r}" for kind in self.particles]
        parts += [f"point masses ({text})" for text in self.point_masses.descriptions]
        text = " and ".join(parts) + (" within the source" if self.source is not None else "")
        if len(self.domain.axes) < 3:
            text += f", as {self._reading()}"
        if self.mirror.value:
            text += f", mirrored in {self._mirror_text()} ({self.mirror.reason})"
        if self._types_left_out:
            text += f", with the particles {', '.join(map(repr, self._types_left_out))} left out"
        return text + "".join(f", without {mass}" for mass in self._mass_left_out)

    @property
    def copies(self) -> int:
        """How many copies of the mesh its mirrors and wedges make, itself included."""
        problem = self.one_cell_problem
        return int(problem.boundary.wedges * 2 ** len(problem.mirrors))

    def statements(self) -> dict[str, str]:
        """Return each choice with its reason, and any shear and share of a symmetric body."""
        texts = super().statements()
        if self.shear.value:
            texts["flow"] = f"shear qΩt = {self.shear.value:.6g} ({self.shear.reason})"
        if self.copies > 1:
            texts["symmetry"] = (
                f"masses and energies are those of the mesh, 1/{self.copies} of the whole"
            )
        return texts

    def saved_symmetries(self) -> dict[str, str | float]:
        """Return the mirrors' faces and the shearing box, as `codes.saved` reads them back."""
        problem, shearing = self.one_cell_problem, self.shearing
        entries: dict[str, str | float] = {}
        if problem.mirrors and not problem.mesh.geometry.is_curved:
            entries["mirror_faces"] = ",".join(
                ("+" if plane == problem.mesh.axis(name).ends[1] else "-") + name
                for name, plane in problem.mirrors.items()
            )
        if shearing.is_box and not shearing.strain.is_missing:
            entries["shear"] = shearing.strain.value
            known = {name: getattr(shearing, name) for name in ("q", "omega", "orbital_advection")}
            entries |= {name: float(value) for name, value in known.items() if value is not None}
        return entries

    def saved_thickness(self) -> dict[str, str | float]:
        """Return a thick sheet's profile, and its H in code units or as the command spells it."""
        if (thickness := self.one_cell_problem.kernel.thickness) is None:
            return {}
        given, size = self.asked.thickness, thickness.law
        if isinstance(given, AspectRatio):
            return {"thickness": f"{given.ratio}r", "profile": thickness.profile}
        return {"thickness": "a function" if callable(size) else size, "profile": thickness.profile}

    @property
    def thickness_offer(self) -> str:
        """The option for the thickness that a razor-thin disc's run implies, or else ""."""
        is_unsaid = self.one_cell_problem.thin and self.asked.thickness is None
        return self.record.likely_thickness if is_unsaid else ""

    def _mirror_text(self) -> str:
        if self.mirror.value == "equator":
            return "the midplane"
        planes = self.one_cell_problem.mirrors.items()
        return ", ".join(f"{name} = {plane:.6g}" for name, plane in planes)

    def _reading(self) -> str:
        """Return what the mesh's missing axes are taken to mean."""
        geometry = self.domain.geometry
        if self.one_cell_problem.thin:
            return self._sheet_text
        if not geometry.is_curved:
            return "infinite along the missing axes"
        return "whole spherical shells" if len(self.domain.axes) == 1 else "whole rings"

    def announce(self, ds: Dataset) -> None:
        """Log the choices, and warn of what may be missing from the mass."""
        super().announce(ds)
        for choice in (self.shear, self.mirror):
            if choice.warning:
                ytLogger.warning("%s: %s", named(ds), choice.warning)
        central = self.record.central_mass
        recorded = {*self.record.listed_again.values(), central and central.description}
        for mass in self._mass_left_out:
            advice = ""
            if mass in recorded:
                advice = " Pass point_masses=True to include that."
            elif "point mass" in mass or "planet" in mass:
                advice = " Only an hp.PointMasses in point_masses= can stand in for that."
            ytLogger.warning("The self-gravity of %s leaves out %s.%s", named(ds), mass, advice)
        for text in self.point_masses.warnings:
            ytLogger.warning("%s: %s", named(ds), text)
        if likely := self.thickness_offer:
            ytLogger.info(
                "%s is taken as razor-thin. For a disc's thickness, pass %s.", named(ds), likely
            )
        self._announce_particles(ds)
        boundary = self.boundary.value if self.boundary.is_stated else None
        replace(self.options, boundary=boundary).warn_of_partial_domain(self.one_cell_problem.mesh)

    def _announce_particles(self, ds: Dataset) -> None:
        recorded, is_true = self.record.particles, self.asked.particles is True
        if is_true and recorded is None and self.particles:
            ytLogger.warning(
                "%s does not record which particles attracted, so all that have a mass do: %s. "
                "Name the types to settle it.",
                named(ds),
                ", ".join(map(repr, self.particles)),
            )
        if self._types_left_out and not is_true:
            has_more_sinks = any(
                own.kind not in self.point_masses.kinds for own in self.record.sinks
            )
            ytLogger.warning(
                "%s particles of %s are left out of its self-gravity: %s. Pass %s.%s",
                "Some" if self.particles or self.point_masses.types else "The",
                named(ds),
                ", ".join(map(repr, self._types_left_out)),
                "particles=True for those that attracted in the run, or particles='all'"
                if recorded
                else "particles='all', or name the types",
                " For its sinks, pass point_masses=True." * has_more_sinks,
            )


def _attracting_types(
    ds: Dataset, option: bool | str | Sequence[str] | None, record: Record
) -> tuple[str, ...]:
    if option is True:
        option = "all" if record.particles is None else record.particles
    kinds = chosen_types(ds, option or ())
    # A list of bodies adds nothing to the types that hold all of their mass.
    holders = set(record.body_labels) - set(record.listed_again)
    if holders and holders <= set(kinds):
        return tuple(kind for kind in kinds if record.listed_again.get(kind) != "")
    return kinds


def _left_out(ds: Dataset, record: Record, drawn_on: set[str]) -> tuple[list[str], list[str]]:
    """Return the particle types that do not attract, and descriptions of other recorded mass."""
    unused = [kind for kind in massive_types(ds) if kind not in drawn_on]
    only_listed = [record.listed_again[kind] for kind in unused if record.listed_again.get(kind)]
    types = [kind for kind in unused if kind not in record.listed_again]
    return types, record.left_out + only_listed


def _check_missing_axis(domain: Domain, options: FieldOptions) -> None:
    if not domain.geometry.is_curved and len(domain.axes) < 3 and options.missing_axis is None:
        raise ValueError(
            f"This dataset is {len(domain.axes)}-D, and its gravity depends on what lies along "
            "the rest. Pass missing_axis='sheet' (razor-thin) or missing_axis='infinite' (no "
            "variation along it)."
        )


def _check_source(ds: Dataset, source: YTSelectionContainer | None) -> None:
    if source is not None:
        require_own(ds, source, "source")
    files = getattr(ds.index, "domains", None)
    if source is None and files is not None and len(files) < ds.parameters.get("ncpu", 0):
        raise ValueError(
            f"yt loaded only {len(files)} of this output's {ds.parameters['ncpu']} files (bbox), "
            "so mass is missing. Load it whole, or pass source=ds.box(...) or "
            "source=ds.all_data() for the gravity of the loaded part alone."
        )
