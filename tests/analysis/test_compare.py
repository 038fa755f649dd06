"""hp.compare on real outputs, and its diagnosis of deliberate mistakes."""

import dataclasses
import json
import re

import astropy.constants
import numpy as np
import pytest
import yt

import yt_hyperpot as hp
from yt_hyperpot.datasets.codes import table as conventions

import exact
import grid_files
import outputs
from meshes import cells_of, even_edges, lumpy
from outputs import INDEPENDENT_AGREEMENT, OPTIONS, POTENTIAL
from streams import from_fields

G = astropy.constants.G.cgs.value


def words(result):
    return " ".join(str(result).split())


@pytest.mark.slow
@pytest.mark.parametrize("name", INDEPENDENT_AGREEMENT)
def test_no_hints_are_needed(load, name):
    ds, (rms, slope) = load(name), INDEPENDENT_AGREEMENT[name]
    result = hp.compare(ds)
    assert result.rms == pytest.approx(rms, rel=0.15)
    assert result.scale == pytest.approx(slope, abs=2e-3)
    assert (result.agrees, result.causes) == (True, [])
    assert result.G_is_fitted == result.boundary_is_chosen == (name in OPTIONS)
    if name in OPTIONS:
        assert result.G.to_value("cm**3/g/s**2") == pytest.approx(OPTIONS[name]["G"], rel=0.01)
        assert result.boundary == OPTIONS[name]["boundary"]
        assert re.search("G, so it was fitted.*both were tried", words(result))
    assert result.by_level["cells"].sum() == ds.r["index", "ones"].size
    assert POTENTIAL not in ds.field_info
    assert json.loads(json.dumps(result.as_dict(), allow_nan=False))["rms"] == result.rms


@pytest.mark.slow
def test_figures_follow_their_definitions(load):
    ds = load("castro_isolated_amr")
    result = hp.compare(ds)
    hp.add_gravity_fields(ds)
    native, ours = ds.r["boxlib", "phiGrav"].d, ds.r[POTENTIAL].d
    levels = np.unique(ds.r["index", "grid_level"].d, return_inverse=True)[1]
    whole = {"offset": result.offset, "rms": result.rms, "max": result.max, "scale": result.scale}
    for row, own in [(whole, levels >= 0), *((r, levels == r["level"]) for r in result.by_level)]:
        difference, size = (native - ours)[own], np.sqrt(np.mean(ours[own] ** 2))
        assert row["offset"].value == pytest.approx(difference.mean())
        assert row["rms"] == pytest.approx(difference.std() / size)
        assert row["max"] == pytest.approx(abs(difference - difference.mean()).max() / size)
        assert row["scale"] == pytest.approx(np.polyfit(ours[own], native[own], 1)[0])
    assert list(result.by_level["level"]) == [0, 1, 2]
    assert {type(result.rms), type(result.max)} == {float}


CGS = "cm**3/g/s**2"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options", "causes"),
    [
        ("enzo_isolated_hydroperiodic", {"G": 1.509691e-4}, ["probably 4πG"]),
        ("ramses_periodic_mpi", {"G": 1 / (4 * np.pi)}, ["near 4π"]),
        ("castro_rz_amr", {"G": 1.3 * G}, ["points to G.* G = 6.67"]),
        ("enzo_cosmo_gas_dm", {"G": 0.4 * astropy.constants.G}, [r"a\^-1, for the expansion"]),
        ("enzo_isolated_hydroperiodic", {"boundary": "periodic"}, ["isolated boundary fits"]),
        ("athena_periodic_fft", {"boundary": "isolated"}, ["periodic boundary fits"]),
        ("ramses_isolated_gas_dm", {"particles": None}, ["Particles were left out"]),
        ("ramses_cosmo_gas_dm", {"particles": []}, ["Particles were left out"]),
        ("enzo_isolated_r4_gas_dm", {"density": None}, ["gas was left out"]),
        ("castro_rz_half", {"mirror": False}, ["mirror image"]),
        ("idefix_sph2d_selfgravity", {"native": "phiP"}, [r"point mass of (1|0\.99\d|1\.0\d) g"]),
        (
            "ramses_periodic_mpi",
            {"boundary": "isolated", "G": 4 * np.pi},
            ["periodic boundary", "probably 4πG"],
        ),
    ],
)
def test_deliberate_mistakes_are_diagnosed(load, name, options, causes):
    result = hp.compare(load(name), **options)
    assert not result.agrees
    assert len(result.causes) == len(causes), result.causes
    for found, expected in zip(result.causes, causes, strict=True):
        assert re.search(expected, found)
        assert found in words(result)


def with_native(change, shape=(12, 10, 8), names=("density", "psi"), **keywords):
    """A dataset in cgs whose field psi is `change(exact potential, centres)`."""
    edges, density = even_edges(shape), lumpy(shape)
    centres, _ = cells_of(edges)
    native = change(G * hp.potential(density, edges).ravel(), centres).reshape(shape)
    box = np.array([e[[0, -1]] for e in edges.values()])
    fields = dict(zip(names, [(density, "g/cm**3"), native], strict=True))
    return yt.load_uniform_grid(fields, shape, bbox=box, periodicity=(False,) * 3, **keywords)


@pytest.mark.slow
def test_a_periodic_z_is_found_on_a_cylinder():
    box, density = ((1, 2), (0, 0.4), (0, 2 * np.pi)), lumpy((6, 5, 1))
    edges = {"r": np.linspace(1, 2, 7), "z": np.linspace(0, 0.4, 6)}
    psi = hp.potential(density[..., 0], edges, "cylindrical", boundary={"z": "periodic"})
    fields = {"density": density, "psi": (psi[..., None], "erg/g")}
    ds = from_fields(fields, box, geometry="cylindrical")
    (cause,) = hp.compare(ds, native=("stream", "psi"), G=1, mirror=False).causes
    assert "A z that is periodic fits better" in cause


def test_off_centre_point_mass_is_found():
    def add_star(psi, centres):
        return psi - G * 0.8 / np.linalg.norm(centres - [0.31, 2.52, 0.58], axis=1)

    (cause,) = hp.compare(with_native(add_star), native="psi").causes
    assert re.search(r"point mass of 0\.8(0\d)? g at x, y, z = 0\.31\d*, 2\.52\d*, 0\.58", cause)


@pytest.mark.slow
def test_athena_classics_potential_is_found(load):
    ds = load("athenac_isolated")
    # Its solver has periodic images. An independent sum gives these figures at the run's G.
    given = hp.compare(ds, **OPTIONS["athenac_isolated"])
    assert (given.rms, given.scale) == pytest.approx((1.42e-2, 0.9737), rel=5e-3)
    assert given.causes == []
    assert "fft_obc" in words(given)
    fitted = hp.compare(ds)
    assert (fitted.agrees, fitted.boundary) == (True, "isolated")
    assert float(fitted.G / given.G) == pytest.approx(0.9737, rel=1e-3)
    assert "may lag the density" in words(fitted)


@pytest.mark.slow
def test_a_uniform_pull_is_not_called_a_point_mass():
    def pulled(psi, centres):
        return psi - 2 * G * centres[:, 2]

    (cause,) = hp.compare(with_native(pulled), native="psi").causes
    assert re.search(r"uniform external acceleration of 1\.3\de-07 .* = 0, 0, 1\.", cause)


@pytest.mark.slow
def test_no_distant_mass_stands_in_for_the_gas():
    def distant(psi, centres):
        return 1e-2 * psi[::-1] - 1e3 * G / np.linalg.norm(centres - [0, 0, 30], axis=1)

    assert hp.compare(with_native(distant), native="psi").causes == []


@pytest.mark.slow
def test_a_scale_that_repairs_little_is_no_cause():
    def change(psi, _):
        noise = np.random.default_rng(0).normal(size=psi.size)
        return 1.05 * psi + 0.1 * psi.std() * noise

    result = hp.compare(with_native(change), native="psi")
    assert result.scale > 1.03
    assert (result.agrees, result.causes) == (False, [])


def scale_free(folder, change, boundary="isolated"):
    """An Athena output, which records neither G nor a boundary, with G = 0.3."""
    density = lumpy((8, 6, 4))
    edges = dict(zip("xyz", grid_files.faces({"density": density}), strict=True))
    psi = 0.3 * hp.potential(density, edges, boundary=boundary)
    native = change(psi.ravel(), next(cells_of(edges))).reshape(psi.shape)
    fields = {"density": density, "gravitational_potential": native}
    return yt.load(grid_files.athena_vtk(folder, fields))


def test_a_stratified_box_is_recognised(tmp_path):
    stratified = ("periodic", "periodic", "isolated")
    ds = scale_free(tmp_path, lambda psi, _: psi, stratified)
    result = hp.compare(ds)
    assert (result.boundary, result.agrees) == (stratified, True)
    (cause,) = hp.compare(ds, boundary="periodic").causes
    assert "stratified box" in cause


def test_a_point_mass_is_weighed_with_the_g_that_fits_without_it(tmp_path):
    def add_star(psi, centres):
        return psi - 0.3 * 0.8 / np.linalg.norm(centres - [0.51, 0.37, 0.9], axis=1)

    (cause,) = hp.compare(scale_free(tmp_path, add_star), boundary="isolated").causes
    assert re.search(r"point mass of 0\.8(0\d)? g.*scale 1\.000", cause)


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "is_fitted"), [(1.01, False), (3, True)])
def test_a_guessed_g_is_fitted_only_if_it_fails(tmp_path, factor, is_fitted):
    density = lumpy((8, 6, 4))
    edges = dict(zip("xyz", grid_files.faces({"rho": density}), strict=True))
    fields = {"rho": density, "psi": factor * G * hp.potential(density, edges)}
    result = hp.compare(yt.load(grid_files.chombo(tmp_path, fields)), native="psi")
    assert (result.agrees, result.G_is_fitted) == (True, is_fitted)
    assert result.scale * result.G.to_value(CGS) / G == pytest.approx(factor, rel=1e-5)
    assert "guess" in words(result)


def test_a_dataset_need_not_say_whether_it_is_cosmological():
    ds = with_native(lambda psi, _: 4 * np.pi * psi)
    ds.index  # noqa: B018
    del ds.cosmological_simulation
    assert "near 4π" in words(hp.compare(ds, native="psi", G=G, boundary="isolated"))


@pytest.mark.slow
def test_wrong_sign_and_no_known_cause():
    (cause,) = hp.compare(with_native(lambda psi, _: -psi), native="psi").causes
    assert "other sign" in cause
    noisy = hp.compare(with_native(lambda psi, _: psi * lumpy(psi.shape, 5) ** 0.1), native="psi")
    assert noisy.causes == []
    assert "No usual cause" in words(noisy)


@pytest.mark.slow
def test_native_may_be_an_alias_or_a_derived_field(load):
    ds = load("ramses_periodic_mpi")
    ds.add_field(
        ("gas", "true"),
        lambda field, data: 2.5 * data["gas", "potential"],
        sampling_type="cell",
        units="km**2/s**2",
    )
    expected = hp.compare(ds).scale
    for native in (("gas", "potential"), ("gas", "true")):
        assert hp.compare(ds, native).scale == pytest.approx(expected, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "native", "message"),
    [
        ("athena_cyl3d", None, r"no potential of its own.*--grav=fft"),
        ("idefix_polar2d", None, r"uservar.*native="),
        ("castro_rz_amr", "phi", "no native field 'phi'"),
        ("castro_rz_amr", ("gas", "density"), "energy per mass"),
        ("castro_rz_amr", ("index", "zeros"), "same in every cell.*PoissonGrav"),
    ],
)
def test_no_native_potential(load, name, native, message):
    with pytest.raises(ValueError, match=message):
        hp.compare(load(name), native)


def test_registered_code(monkeypatch):
    monkeypatch.setattr(conventions, "CODES", list(conventions.CODES))
    ds = with_native(lambda psi, _: -3e-10 * psi)
    hp.register_code(
        "Mine",
        type(ds),
        native=("stream", "psi"),
        native_units="km**2/s**2",
        native_factor=-1,
        G=lambda ds: 3 * astropy.constants.G,
        boundary="isolated",
    )
    result = hp.compare(ds)
    assert result.rms < 1e-6
    assert "as Mine recorded" in words(result)
    assert hp.add_gravity_fields(ds).G.to_value(CGS) == pytest.approx(3 * G)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "parameters", "factor"),
    [
        ("FLASH", {"grav_boundary_type": "isolated  ", "grv_bhnewton": 2 * G}, 2),
        ("Nyx", {}, -1e-10),
        ("Cholla", {}, 1),
        ("Enzo-E", {"Physics": {"gravity": {"grav_const_codeU": 5 * G}}}, -5),
        ("Enzo-E", {"Method": {"gravity": {"grav_const": 4 * G}}}, -4),
    ],
)
def test_entries_of_codes_with_no_real_output_on_a_stand_in(monkeypatch, name, parameters, factor):
    (code,) = (code for code in conventions.CODES if code.name == name)
    code = dataclasses.replace(
        code, dataset_classes=("StreamDataset",), native=(("stream", "psi"),)
    )
    monkeypatch.setattr(conventions, "CODES", [code])
    ds = with_native(lambda psi, _: factor * psi)
    ds.parameters.update(parameters)
    assert hp.compare(ds).rms < 1e-6


def _edited(path, *replacements):
    text = path.read_text()
    for old, new in replacements:
        assert re.search(old, text)
        text = re.sub(old, new, text)
    path.write_bytes(text.encode())


CRLF = ("\n", "\r\n")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "file", "replacements"),
    [
        (
            "enzo_isolated_r4_gas_dm",
            "DD0001",
            [
                (
                    r"GravitationalConstant\s*= 1.610337e-03",
                    "gravitationalconstant\t=1.610337D-3 # 4 pi G",
                ),
                CRLF,
            ],
        ),
        (
            "idefix_sph2d_selfgravity",
            "idefix.ini",
            [(r"gravCst\s+1.0", "GRAVCST\t1d0  # G"), ("selfgravity", "SelfGravity"), CRLF],
        ),
        (
            "castro_rz_half",
            "job_info",
            [("PoissonGrav", "poissongrav"), ("symmetry", "Symmetry"), CRLF],
        ),
        (
            "ramses_periodic_mpi",
            "namelist.txt",
            [("(?i)&poisson_params", "&Poisson_Params ! gravity_type=1\n GRAVITY_TYPE = 0,"), CRLF],
        ),
        ("ramses_periodic_mpi", "namelist.txt", None),
    ],
)
def test_parameter_files_as_people_leave_them(load, tmp_path, name, file, replacements):
    path = outputs.unpack(name, tmp_path)
    target = (path if path.is_dir() else path.parent) / file
    _edited(target, *replacements) if replacements else target.unlink()
    assert hp.compare(yt.load(path)).as_dict() == hp.compare(load(name)).as_dict()


@pytest.mark.slow
def test_unreadable_parameter_is_named(tmp_path):
    path = outputs.unpack("idefix_sph2d_selfgravity", tmp_path)
    _edited(path.parent / "idefix.ini", (r"gravCst\s+1.0", "gravCst one"))
    with pytest.raises(ValueError, match=r"gravCst in \[Gravity\] is 'one'"):
        hp.compare(yt.load(path))


@pytest.mark.slow
def test_settings_that_change_the_native_potential_are_reported(load):
    ds = load("enzo_isolated_r4_gas_dm")
    ds.parameters |= {"SelfGravityGasOff": 1, "MaximumGravityRefinementLevel": 1}
    assert re.search("Mass: particles 'io'.*smooths it above level 1", words(hp.compare(ds)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["athena_smr_periodic", "idefix_sph2d_selfgravity", "castro_rz_amr"]
)
def test_plot_shows_the_cells(load, tmp_path, name):
    ds = load(name)
    result = hp.compare(ds)
    figure = result.plot(tmp_path / "figure.pdf")
    ours, native, residual = (panel.images[0].get_array() for panel in figure.axes[:3])
    assert exact.worst_error(native.compressed(), ours.compressed()) < 0.1
    assert 0 < np.abs(residual).max() <= 100 * result.max * (1 + 1e-12)
    # A half-disc leaves the corners of its frame empty.
    assert ours.count() / ours.size == pytest.approx(0.78 if "idefix" in name else 1, abs=0.01)
    assert len(figure.axes[3].get_xticks()) == len(result.by_level)
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_point_masses_that_the_codes_potential_lacks_are_the_cause(load):
    result = hp.compare(load("ramses_sinks_direct"), point_masses=True, softening=0.03)
    assert not result.agrees
    assert "leave out point_masses=" in result.causes[0]
