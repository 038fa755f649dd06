"""The cells and particles of one container, read at a cost set by its own size."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer
from yt.utilities.logger import ytLogger

from .._typing import Bools, Floats, Ints
from ..core.options import Options
from ..engines.fourth_order.correction import FourthOrder
from ..mesh import Mesh
from ..mesh.leaves import Intervals, NotAMeshError, leaf_mesh
from ..mesh.locating import Locator
from ..mesh.tuple_index import TupleIndex
from ..runtime.threads import slices
from ._types import FieldName
from .balls import Ball
from .body import Body, Window
from .caveats import warn_once
from .compounds import hides_cut, holds_points, is_compound
from .containers import (
    is_cut_region,
    is_round,
    limits_levels,
    selects_by_position,
    shape_name,
    uncut,
)
from .cut_cells import Cut, CutBody
from .deposit import Deposit
from .domain import COVERED_SOURCE, code_values
from .held_masses import HeldMasses
from .member_containers import MemberContainer
from .periodic_cuts import PeriodicCuts
from .readers.attracting import whole_velocities
from .readers.gas import Gas
from .readers.particles import Particles, warn_of_outside
from .readers.point_masses import select_points
from .whole_dataset import WholeDataset, ambiguous_mass

_PARTICLES_AT_ONCE = 2**16


class Region:
    """A container's cells and particles. Coordinates are code units, a row for each mesh axis.

    The container's own `count` cells come first, in its order. Any others hold the overhanging
    parts of its particles' clouds, which have no say in whether it is joined across a face.
    """

    def __init__(
        self,
        dataset: WholeDataset,
        container: YTSelectionContainer,
        kinds: Sequence[str],
        prefetch: Sequence[FieldName] = (),
        has_point_masses: bool = True,
    ) -> None:
        self._start(dataset, container)
        self._warn_of_bent_shape()
        self.centres, self.widths = self._read_cells(prefetch)
        self.count = self.centres.shape[1]
        if dataset.is_regular and not limits_levels(container):
            self._snap_to_lattice()
        elif self.count:
            self._take_from_whole_mesh()
        base = container if isinstance(container, Ball | MemberContainer) else uncut(container)
        if is_compound(container) and hides_cut(container):
            base = dataset.ds.all_data()
        in_base = dataset.to_deposit(lambda: [base], kinds)
        self._table = dataset.point_masses if has_point_masses else None
        self.point_rows = self._point_masses_inside()
        """The rows of the dataset's point masses that lie inside. The whole box has them all."""
        self._hold(map(self._within, in_base), kinds)
        self._warn_of_unshifted_shape()

    def _start(self, dataset: WholeDataset, container: YTSelectionContainer) -> None:
        self.dataset, self.container, self.settings = dataset, container, dataset.settings
        self._one_cell_problem = self.settings.one_cell_problem
        self.names = self._one_cell_problem.mesh.names
        self._places: Ints | None = None
        # The cells that give the region its shape: its own, and those of particles apart from them.
        self._shaping: slice | Ints = slice(None)

    def _hold(self, particles: Iterable[Particles], kinds: Sequence[str]) -> None:
        self.particles = [part for part in particles if len(part)]
        self._warn_of_split_bodies(kinds)
        self._deposited = self._deposit()

    def __len__(self) -> int:
        return self.centres.shape[1]

    @property
    def is_all(self) -> bool:
        """Whether the container plainly is the whole box."""
        return self.dataset.is_all(self.container)

    def gas(self, term: str) -> Floats | None:
        """Return `Gas.read` of a term in the container's own cells."""
        return Gas(self.dataset.ds, self.settings).read(term, self.container)

    def particle_velocities(self) -> Floats:
        """Return the whole velocities of all the `particles`, as rows along the geometry's axes."""
        return np.hstack([whole_velocities(part, self.settings) for part in self.particles])

    def point_velocities(self) -> Floats:
        """Return the same of the point masses."""
        assert self._table is not None
        return self._table.velocities()[self.point_rows].T

    @cached_property
    def gas_density(self) -> Floats:
        """The gas's density in the container's own cells, in the density field's units."""
        is_none = self.settings.density is None or not self.count
        density = None if is_none else self.gas("attracting")
        return np.zeros(self.count) if density is None else density

    @cached_property
    def density(self) -> Floats:
        """The density of gas and particles together."""
        if self._deposited is None:
            return self.gas_density
        return self._deposited + np.pad(self.gas_density, (0, len(self) - self.count))

    @cached_property
    def volumes(self) -> Floats:
        """The cells' volumes, as `Mesh.volumes` measures them."""
        low, high = (
            dict(zip(self.names, self.centres + side * self.widths, strict=True))
            for side in (-0.5, 0.5)
        )
        return self._one_cell_problem.mesh.geometry.measure(self.names, low, high, turns=True)

    @property
    def places(self) -> Ints:
        """Each cell's flat index in the whole mesh."""
        if self._places is None:
            locator = self.dataset.locator
            self._places = locator.find(locator.in_steps(list(self.centres)))
        return self._places

    @cached_property
    def _cuts(self) -> PeriodicCuts:
        return self._cuts_at(self.centres)

    def _cuts_at(self, centres: Floats) -> PeriodicCuts:
        own = self._shaping
        return PeriodicCuts(self.settings, self.container, centres[:, own], self.widths[:, own])

    def _slid(self, across: Window) -> Floats:
        """Return the centres once joined across the sheared face, with y in the domain."""
        return self.unwrapped({"x": across, "y": self._whole_window("y")}, self.centres)

    def _window(self, name: str, cuts: PeriodicCuts, centres: Floats) -> Window | None:
        """Return the cells' window, or else one that keeps a cloud whole where it wraps round."""
        window, row = cuts.window(name), self.names.index(name)
        has_clouds = len(self) > self.count and self._one_cell_problem.wraps[row]
        if window is not None or not has_clouds or not len(self.centres[0, self._shaping]):
            return window
        window = cuts.window_round(name)
        return window if (window.image_of(centres[row]) != centres[row]).any() else None

    @cached_property
    def is_whole(self) -> bool:
        """Whether the cells fill the domain."""
        extents = np.prod([axis.extent for axis in self._one_cell_problem.mesh.axes])
        # A deep core may be too small to show in the volume.
        volumes = self.widths[:, self._shaping].prod(axis=0)
        is_close = volumes.sum() > (1 - 1e-6) * extents
        return bool(is_close) and len(volumes) == self.dataset.problem.mesh.size

    @cached_property
    def own_options(self) -> Options:
        """The options for the region alone in space, with only those images that it touches."""
        options = replace(self.settings.options, method="exact", axes=None, cache=None)
        problem, cuts = self._one_cell_problem, self._cuts
        if self.is_whole:
            return options
        azimuth = problem.mesh.geometry.azimuth
        is_ring = problem.boundary.wedges > 1 and cuts.spans(str(azimuth))
        for name, is_periodic in zip(self.names, problem.periodic, strict=True):
            if is_periodic and self._spans(name):
                ytLogger.warning(
                    "The region reaches right round the periodic axis %s. Its self-energy is "
                    "that of one isolated period.",
                    name,
                )
        touched = tuple(sorted(self.own_mirrors))
        kinds = {name: "periodic" if name == azimuth else "isolated" for name in self.names}
        return replace(
            options,
            boundary=kinds if is_ring else "isolated",
            mirror="equator" if touched and options.mirror == "equator" else touched,
            shear=None,
        )

    def _spans(self, name: str) -> bool:
        """Return whether the region reaches right round an axis, once it is joined along x."""
        if name == "y" and self.settings.shearing.is_box and (across := self._cuts.window("x")):
            across = self._sheared({"x": across})["x"]
            return self._cuts_at(self._slid(across)).spans(name)
        return self._cuts.spans(name)

    @cached_property
    def own_mirrors(self) -> dict[str, float]:
        """The planes of symmetry that the region touches, whose images are part of its body."""
        planes = self._one_cell_problem.mirrors.items()
        return {name: plane for name, plane in planes if self._cuts.touching(name, plane).any()}

    @property
    def copies(self) -> int:
        """How many copies of the region make its whole body, by mirrors and wedges."""
        problem = self._one_cell_problem
        is_ring = repeats(self.own_options, str(problem.mesh.geometry.azimuth))
        return int(2 ** len(self.own_mirrors) * (problem.boundary.wedges if is_ring else 1))

    def windows(self, options: Options) -> dict[str, Window]:
        """Return a window for each isolated axis whose faces the region lies across.

        One across a sheared face slides the cells along y, which then has a window too.
        """
        isolated = [name for name in self.names if not repeats(options, name)]
        found = {name: self._window(name, self._cuts, self.centres) for name in isolated}
        windows = self._sheared({n: window for n, window in found.items() if window is not None})
        if "x" in windows and windows["x"].slide and not repeats(options, "y"):
            slid = self._slid(windows["x"])
            windows["y"] = self._window("y", self._cuts_at(slid), slid) or self._whole_window("y")
        return windows

    def unwrapped(self, windows: dict[str, Window], coordinates: Floats) -> Floats:
        """Return coordinates moved into some windows."""
        rows = dict(zip(self.names, coordinates, strict=True))
        if "x" in windows and windows["x"].slide:
            rows["y"] = rows["y"] + windows["x"].slide_of(rows["x"])
        return np.array([windows[n].image_of(v) if n in windows else v for n, v in rows.items()])

    def moving(self, velocities: Floats, coordinates: Floats, unwrapped: Floats) -> Floats:
        """Return the Cartesian velocities of some matter, once it has moved to its images.

        `velocities` are along the geometry's axes, and include any shear flow. An image across a
        sheared face moves with the flow at its new place.
        """
        shearing = self.settings.shearing
        if shearing.faces is None:
            return self.settings.domain.cartesian_vectors(velocities, unwrapped)
        row = self.names.index(shearing.faces)
        return shearing.of_images(velocities, unwrapped[row] - coordinates[row])

    def held(self, options: Options, windows: dict[str, Window] | None = None) -> HeldMasses | None:
        """Return the point masses inside, at their places in `body`, if the options ask for any."""
        if (table := self._table) is None:
            return None
        rows, geometry = self.point_rows, self.settings.domain.geometry
        points, masses = table.points[rows], table.masses.subset(rows)
        windows = dict(self.windows(options) if windows is None else windows)
        given = table.coordinates[:, rows]
        for name, values in zip(self.names, given, strict=True):
            if name in windows or repeats(options, name) or self.is_all:
                continue
            window = self._cuts.window_of_points(name)
            # A slide along y may be the first move of a mass out of that axis's window.
            if window is not None and (name == "y" or (window.image_of(values) != values).any()):
                windows[name] = window
        moved = self.unwrapped(self._sheared(windows), given)
        for name, values, images in zip(self.names, given, moved, strict=True):
            start, stop = self._one_cell_problem.mesh.axis(name).ends
            is_moved = (images != values) & (start <= values) & (values <= stop)
            points[is_moved, geometry.axes.index(name)] = images[is_moved]
            masses.positions[is_moved] = geometry.to_cartesian(points[is_moved])
        return HeldMasses(table, rows, points, masses)

    def body(self, options: Options, windows: dict[str, Window] | None = None) -> Body:
        """Return the region's mass, on a mesh of its own.

        By default it is cut where it lies together, along each axis that is isolated. Across a
        sheared face that mesh has pieces of the cells, so take values on the region's own cells
        from `cut_cells.on_region_cells`.
        """
        windows = self.windows(options) if windows is None else windows
        domain, held = self._one_cell_problem.mesh, self.held(options, windows)
        if not len(self):
            empty = partial(np.zeros, domain.shape)
            return Body(
                self.settings, options.problem(domain), options.execution(), empty, held=held
            )
        unwrapped = self.unwrapped(windows, self.centres)
        if "x" in windows and windows["x"].slide:
            return self._cut_body(options, windows, unwrapped, held)
        periodic = [name for name in self.names if repeats(options, name)]
        mesh, density = self._mesh_at(unwrapped, options, periodic), self.density
        # The images of an azimuth are the same points, or else those of another wedge.
        images = {n: window for n, window in windows.items() if n != mesh.geometry.azimuth}
        return Body(
            self.settings,
            options.problem(mesh),
            options.execution(),
            lambda: density,
            images,
            deposit=self._deposit_on(mesh, self.places) if self.particles else None,
            held=held,
            cache=options.cache_folder,
        )

    def _cut_body(
        self,
        options: Options,
        windows: dict[str, Window],
        unwrapped: Floats,
        held: HeldMasses | None,
    ) -> CutBody:
        """Return the body that is joined across a sheared face."""
        periodic, row = [n for n in self.names if repeats(options, n)], self.names.index("y")
        unslid = unwrapped.copy()
        unslid[row] = self.centres[row]
        # Whole periods and slides, with none of the rounding of the cells' own coordinates.
        slides = windows["x"].slide_of(self.centres[self.names.index("x")])
        period = windows["y"].period
        moves = slides + period * np.rint((unwrapped[row] - unslid[row] - slides) / period)
        cut = Cut.of(self._mesh_at(unslid, options, periodic), moves, "y" in periodic)
        problem, execution, density = options.problem(cut.mesh), options.execution(), self.density
        ripples = None
        if options.order == 4:
            in_place = problem.changed(
                self._mesh_at(self.centres, options, [*periodic, "x", "y"]),
                periodic=problem.boundary.periodic | {"x", "y"},
                shear=-windows["x"].slide / windows["x"].period,
            )
            clouds = 0.0 if self._deposited is None else self._deposited
            smooth, gas = FourthOrder(in_place, execution.pool), density - clouds
            ripples, density = smooth.ripples_of(gas), smooth.density(gas) + clouds
            if options is self.settings.options and self.settings.source is not None:
                warn_once(
                    self.dataset.ds,
                    "The source is joined across a sheared face that is isolated for gravity. In "
                    "its cells, g at particles and from an evaluator is then of order 2, not 4.",
                )
        pieces, places = density[cut.parents], self.places[cut.parents] if self.particles else None
        return CutBody(
            cut,
            ripples,
            self.settings,
            problem.changed(order=2),
            execution,
            lambda: pieces,
            windows,
            deposit=None if places is None else self._deposit_on(cut.mesh, places, cut.shares),
            held=held,
            cache=options.cache_folder,
        )

    def _mesh_at(self, centres: Floats, options: Options, periodic: Sequence[str]) -> Mesh:
        """Return the mesh of the cells at some centres. It reaches its mirrors and its periods."""
        domain, planes = self._one_cell_problem.mesh, self._one_cell_problem.mirrors
        mirrored = planes if options.mirror == "equator" else options.mirror or ()
        intervals = {}
        for name, along, widths in zip(self.names, centres, self.widths, strict=True):
            ends = None
            if name in periodic:
                ends = domain.axis(name).ends
            elif name in mirrored:
                ends = planes[name], planes[name]
            intervals[name] = replace(Intervals.of_cells(along, widths), ends=ends)
        try:
            return leaf_mesh(domain.geometry, intervals).checked(rounded=self.names)
        except NotAMeshError as error:
            raise ambiguous_mass(self.dataset.ds, error) from None

    def _deposit_on(self, mesh: Mesh, places: Ints, shares: Floats | None = None) -> Deposit:
        dataset, particles = self.dataset, self.particles
        return Deposit(
            self.settings,
            dataset.problem,
            dataset.execution,
            lambda: particles,
            (mesh, places),
            shares,
            dataset.locator,
        )

    def _whole_window(self, name: str) -> Window:
        axis = self._one_cell_problem.mesh.axis(name)
        return Window(axis.ends[0], axis.extent)

    def _sheared(self, windows: dict[str, Window]) -> dict[str, Window]:
        """Give its slide to any window across a sheared face, and then see that y has one."""
        shearing = self.settings.shearing
        if shearing.faces not in windows:
            return windows
        if not (slide := shearing.offset("A region that lies across the sheared face")):
            return windows
        return {"y": self._whole_window("y")} | windows | {"x": windows["x"]._replace(slide=slide)}

    def _warn_of_unshifted_shape(self) -> None:
        if self.settings.shearing.is_box and self._cuts.is_wrapped_unshifted(self.count):
            warn_once(
                self.dataset.ds,
                "yt wraps its spheres and boxes round the x faces without the shear's shift. The "
                "cells that it selects beyond the face count where they really are, which is not "
                "beside the rest. For a true ball, use gravity.ball.",
            )

    def _warn_of_bent_shape(self) -> None:
        geometry = self._one_cell_problem.mesh.geometry
        shape = uncut(self.container)
        if is_round(shape) and any(map(geometry.is_angle, self.names)):
            ytLogger.warning(
                "yt selects a %s of a %s mesh as if its angles were lengths, so this region has "
                "another shape in space. For a true ball, use gravity.ball.",
                shape_name(shape),
                geometry.name,
            )

    def _warn_of_split_bodies(self, kinds: Sequence[str]) -> None:
        own = Particles.joined("", self.particles, self.settings.domain)
        if not own.labels.any() or self.is_all:
            return
        whole = self.dataset.body_masses(kinds)
        shares = np.bincount(own.labels, own.masses, len(whole))[1:] / np.where(whole, whole, 1)[1:]
        if ((shares > 0) & (shares < 1 - 1e-9)).any():
            warn_once(
                self.dataset.ds,
                "A region holds only some of a sink's cloud particles, and so only that part of "
                "its mass. For whole sinks, widen it, or count 'sink_csv' in place of 'io'.",
            )

    def _read_cells(self, prefetch: Sequence[FieldName]) -> tuple[Floats, Floats]:
        container, settings = self.container, self.settings
        if not is_cut_region(container):
            axes = list(settings.domain.axes.values())
            return container.fcoords.d.T[axes], container.fwidth.d.T[axes]
        # A cut region tests every cell of its base object each time that it is asked for data,
        # and the base object keeps fields but not fcoords.
        centres, widths = ([("index", d + name) for name in self.names] for d in ("", "d"))
        wanted = [*centres, *widths, *filter(None, [settings.density]), *prefetch]
        if missing := [field for field in wanted if field not in container.field_data]:
            container.get_data(missing)
        return (
            np.array([code_values(container[field], "code_length") for field in centres]),
            np.array([code_values(container[field], "code_length") for field in widths]),
        )

    def _snap_to_lattice(self) -> None:
        """Remove from yt's coordinates the rounding of a file's single-precision edges."""
        domain = self.settings.domain
        for axis, centres, widths in zip(
            domain.axes.values(), self.centres, self.widths, strict=True
        ):
            widths[:] = domain.cell_width(axis, np.rint(domain.cell_width(axis, 1) / widths))
            left = domain.left[axis]
            centres[:] = left + widths * (np.floor((centres - left) / widths) + 0.5)

    def _take_from_whole_mesh(self) -> None:
        centres, widths = self._cells_at(self.places)
        if (self.places < 0).any() or (np.abs(widths / self.widths - 1) > 0.2).any():
            raise ValueError(COVERED_SOURCE)
        self.centres, self.widths = centres, widths

    def _cells_at(self, places: Ints) -> tuple[Floats, Floats]:
        mesh = self.dataset.problem.mesh
        pairs = list(zip(mesh.axes, self.dataset.locator.rows(places % mesh.size), strict=True))
        return (
            np.array([axis.centres[row] for axis, row in pairs]),
            np.array([axis.widths[row] for axis, row in pairs]),
        )

    def _within(self, particles: Particles) -> Particles:
        """Return the particles of the base object that the container itself holds."""
        if is_compound(self.container):
            return particles.subset(self._in_compound(particles.positions))
        if particles.data is self.container:
            return particles
        # yt's own choice of a cut region's particles fails on any domain but the unit box.
        low = np.min(self.centres - self.widths, axis=1, initial=np.inf, keepdims=True)
        high = np.max(self.centres + self.widths, axis=1, initial=-np.inf, keepdims=True)
        positions = particles.positions
        near = np.flatnonzero(((positions >= low) & (positions <= high)).all(axis=0))
        if near.size:
            locator = self.dataset.locator
            hosts = locator.find(locator.in_steps(list(positions[:, near])))
            near = near[np.isin(hosts, self.places)]
        return particles.subset(near)

    def _in_compound(self, coordinates: Floats) -> Ints:
        """Return which of some points the container holds, if yt cannot tell."""
        dataset = self.dataset
        hosts = host_cells(dataset.locator, coordinates)

        def in_cut(cut: YTSelectionContainer) -> Bools:
            own = self if cut is self.container else Region(dataset, cut, (), (), False)
            return np.isin(hosts, own.places)

        in_shape = partial(select_points, domain=self.settings.domain, coordinates=coordinates)
        return np.flatnonzero(holds_points(self.container, coordinates, in_shape, in_cut))

    def _point_masses_inside(self) -> Ints:
        table, container = self._table, self.container
        if table is None or not len(table):
            return np.empty(0, int)
        if self.is_all:
            return np.arange(len(table))
        if isinstance(container, MemberContainer):
            return container.membership.rows_in(table, table.masses.positions)
        if isinstance(container, Ball):
            return np.flatnonzero(container.outline.holds(list(table.coordinates)))
        if is_compound(container):
            return self._in_compound(table.coordinates)
        rows = np.arange(len(table))
        if selects_by_position(shape := uncut(container)):
            rows = rows[table.inside(shape)]
        if rows.size and not selects_by_position(container):
            hosts = host_cells(self.dataset.locator, table.coordinates[:, rows])
            rows = rows[np.isin(hosts, self.places)]
        return rows

    def _deposit(self) -> Floats | None:
        """Add the cells that the particles' clouds overhang, and return the clouds' density."""
        if not self.particles:
            return None
        everyone = Particles.joined("", self.particles, self.settings.domain)
        own, grams, outside = TupleIndex([self.places]), np.zeros(self.count + 1), 0
        overhangs = [(np.empty(0, int), np.empty(0))]
        is_apart = everyone.masses != 0
        for part in slices(len(everyone), _PARTICLES_AT_ONCE):
            pieces = self.dataset.cloud_pieces(everyone.positions[:, part], everyone.masses[part])
            found, outside = own.find([pieces.cells]), outside + pieces.outside
            np.add.at(grams, found, pieces.masses)
            is_apart[part][pieces.particles[(found >= 0) & (pieces.masses != 0)]] = False
            is_beyond = (found < 0) & (pieces.masses != 0)
            overhangs.append((pieces.cells[is_beyond], pieces.masses[is_beyond]))
        warn_of_outside(outside, len(everyone), ", ".join(repr(p.kind) for p in self.particles))
        cells, masses = map(np.concatenate, zip(*overhangs, strict=True))
        beyond, labels = np.unique(cells, return_inverse=True)
        self._places = np.append(self.places, beyond)
        hosts = host_cells(self.dataset.locator, everyone.positions[:, is_apart])
        shaping = self.count + np.flatnonzero(np.isin(beyond, hosts))
        self._shaping = (
            np.append(np.arange(self.count), shaping) if shaping.size else slice(self.count)
        )
        centres, widths = self._cells_at(beyond)
        self.centres = np.hstack([self.centres, centres])
        self.widths = np.hstack([self.widths, widths])
        grams = np.append(grams[:-1], np.bincount(labels, masses))
        per_length = self.settings.centimetres**self._one_cell_problem.kernel.infinite
        return grams / (self.dataset.volumes(self._places) * self.settings.grams * per_length)


def host_cells(locator: Locator, coordinates: Floats) -> Ints:
    """Return the flat index of the cell that holds each point, or −1."""
    at = locator.in_steps(list(coordinates))
    # A point on the mesh's outer face, as on its axis, may be just beyond it by rounding.
    start, stop = np.array([axis.span for axis in locator.mesh.axes], float).T[..., None]
    nearest = np.clip(at, start, np.nextafter(stop, start))
    return locator.find(np.where(np.abs(nearest - at) < 1e-7 * (stop - start), nearest, at))


def repeats(options: Options, name: str) -> bool:
    """Return whether completed options make an axis periodic."""
    boundary = options.boundary
    return isinstance(boundary, dict) and boundary.get(name) == "periodic"
