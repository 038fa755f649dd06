"""What AMRVAC records. It has no self-gravity. Paths are in amrvac/amrvac at 5bf2297f.

An output says little, and yt reads the rest only if the run's parfiles are passed to yt.load.
"""

from yt.data_objects.static_output import Dataset

from .gas_record import GasRecord
from .guesses import DUST, caution, follow_the_mesh, has_given_units
from .parameters import Parameters
from .record import Code, Record
from .stored_gas import YTS_GAMMA, GasNames, StoredGas, stored

# src/mod_variables.t:183-266
_NAMES = GasNames("rho", momentum="m{}", magnetic="b{}", energy="e")


def _amrvac(ds: Dataset, parameters: Parameters) -> Record:
    namelist = Parameters(getattr(ds, "namelist", None) or {})
    _check_what_yt_reads(ds, namelist)
    record = Record(particles=(), gas=_gas(ds, parameters, namelist))
    if "periodic" in parameters:
        # src/io/mod_input_output.t:1257
        kinds = namelist.section("boundlist")
        faces = (f"typeboundary_{end}{axis}" for end in ("min", "max") for axis in "123")
        follow_the_mesh(ds, record, ds.periodicity, any("symm" in kinds.words(f) for f in faces))
    elif ds.geometry == "cartesian":
        record.boundary_doubt = (
            "A file of this old version records neither its boundary nor its geometry, so yt takes "
            "it as not periodic, and as Cartesian unless it is given geometry_override."
        )
    if ds.units_override and not has_given_units(ds):
        record.G_doubt = (
            "units_override has fewer than three units, and yt takes the rest from 1 cm, 1 K and "
            "an atom per cm³, so the physical G may not be the run's."
        )
    record.leave_out(("amrvac", "rhod1") in ds.field_list, DUST)
    return record


def _check_what_yt_reads(ds: Dataset, namelist: Parameters) -> None:
    if getattr(ds, "namelist", None) is None:
        caution(
            ds,
            "The output does not say whether its mesh is stretched, and yt reads it as uniform. "
            "Pass parfiles= to yt.load to settle it.",
        )
    # src/io/mod_input_output.t:1152
    stretching = namelist.section("meshlist").words("stretch_dim")
    if {"uni", "uniform", "symm", "symmetric"} & set(stretching):
        raise ValueError(
            f"{ds} has a stretched mesh (stretch_dim), which yt reads as uniform. Pass the true "
            "cells to hp.Solver.from_cells."
        )
    # src/mhd/mod_mhd_phys.t:263
    if namelist.section("mhd_list").number("has_equi_rho0", 0):
        raise ValueError(
            f"{ds} holds only the density's departure from a background (has_equi_rho0). Pass the "
            "whole density to hp.Solver.from_cells."
        )


def _gas(ds: Dataset, parameters: Parameters, namelist: Parameters) -> GasRecord:
    variables, physics = StoredGas(ds, _NAMES), parameters.word("physics_type")
    options = namelist.section(f"{physics}_list")
    # src/mhd/mod_mhd_phys.t:144-148. Older versions have solve_internal_e.
    is_internal = options.number(f"{physics}_internal_e", 0) or (
        namelist.section("methodlist").number("solve_internal_e", 0)
    )
    lacks_field = is_internal or options.number(f"{physics}_hydrodynamic_e", 0)
    gas = variables.record(not is_internal, not lacks_field)
    if "gamma" not in parameters:
        gas.default_gamma = YTS_GAMMA
    has_parfiles = getattr(ds, "namelist", None) is not None
    if (density := variables.density) and variables.is_barotropic and has_parfiles:
        # src/hd/mod_hd_phys.t:78 and 1034
        factor, gamma = options.number(f"{physics}_adiab", 1), parameters.number("gamma", YTS_GAMMA)
        gas.readings["pressure"] = variables.energy_reading(
            lambda data: factor * stored(data, density) ** gamma, density
        )
        gas.doubt_heat(
            f"The pressure is taken as {factor:g} ρ^{gamma:.4g} in code units. If the run has a "
            "usr_set_pthermal, as a locally isothermal disc does, add the field "
            "('gas', 'pressure')."
        )
    elif variables.density and variables.is_barotropic:
        gas.doubt_heat(
            "The output has no energy, so the pressure and heat are left out. Pass parfiles= to "
            "yt.load, or add the field ('gas', 'pressure')."
        )
    elif variables.energy and variables.magnetic and not has_parfiles:
        gas.doubt_heat(
            "The pressure and heat take e for the total energy, and b for the whole magnetic "
            "field. Pass parfiles= to yt.load to settle it."
        )
    if options.number("has_equi_pe0", 0):
        gas.doubt_heat("The pressure and heat lack the run's background pressure (has_equi_pe0).")
    if options.number("B0field", 0):
        gas.doubts["magnetic"] = "The magnetic energy lacks the run's background field (B0field)."
    if options.number(f"{physics}_rotating_frame", 0):
        gas.doubts["motion"] = "The kinetic energy is that in the run's rotating frame."
    return gas


CODES = [Code("AMRVAC", ("AMRVACDataset",), _amrvac, is_scale_free=True)]
