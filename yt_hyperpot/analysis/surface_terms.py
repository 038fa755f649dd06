"""The surface terms of the virial theorem, in cgs, for any number of regions at once.

Each is ∮ x·Π·dA for one part of the stress Π (McKee & Zweibel 1992): P δ, ρ v v, or
(B²/8π) δ − B B/4π. Π takes one value on each face, in Cartesian components, and the face's moments
∫ x n dA are exact. So a uniform stress gives its trace times the volume, to rounding.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._typing import Floats, Ints
from ..datasets.caveats import warn_once
from ..datasets.leaf_gas import LeafGas
from ..datasets.periodic_cuts import wraps_round
from ..datasets.shearing import ON_SHEARED_FACE
from ..mesh.face_moments import face_moments
from ..mesh.surfaces import Patches, Surfaces

NO_MESH = "There are no surface terms, since a region of a snapshot has no boundary faces."
NO_GAS = "There are no surface terms, since they are the gas's, and density=None leaves it out."
NO_RATE = (
    "The kinetic surface term of a region on the sheared face needs the flow beyond it. Pass q=, "
    "omega= and orbital_advection= to add_gravity_fields."
)
NO_DIRECTION = (
    "The magnetic surface term needs the direction of B, but only its energy is known. Add the "
    "fields ('gas', 'magnetic_field_x') and their like, or pass magnetic=False."
)


def refusal_of(error: Exception) -> str:
    """Return why there are no surface terms, given the error that they met."""
    return f"There are no surface terms. {error}"


class JoinedCells(NamedTuple):
    """The cells of some regions, where each region lies whole."""

    regions: Ints
    """The number of each cell's region."""
    leaves: Ints
    moves: Floats
    """How far each is from its place in the domain, along each mesh axis, in code units."""


class Frames(NamedTuple):
    """What each region's positions and velocities are measured from, as Cartesian columns."""

    centres: Floats
    """In code units."""
    velocities: Floats
    """In cm/s."""
    hubble_rate: float = 0.0
    """In 1/s. The flow Hx is added to each velocity."""


class SurfaceTerms:
    """The three surface terms for regions of one dataset."""

    def __init__(self, gas: LeafGas) -> None:
        self._gas, self._settings = gas, gas.dataset.settings
        dataset, settings = gas.dataset, self._settings
        self._mesh = mesh = dataset.problem.mesh
        wraps = [wraps_round(dataset.ds, settings, name) for name in mesh.names]
        self._surfaces = Surfaces(dataset.locator, wraps, self._shear_offset)
        self._origins, self._steps = np.array([(a.origin, a.step) for a in mesh.axes]).T[..., None]
        self._has_pressure, self._has_motion = gas.pressure is not None, gas.has_velocity
        self._has_field = gas.values("magnetic_root") is not None
        if gas.magnetic is not None and not self._has_field:
            warn_once(dataset.ds, NO_DIRECTION)

    def of(self, cells: JoinedCells, frames: Frames) -> Floats:
        """Return rows of the pressure, kinetic and magnetic terms. One that is unknown is NaN."""
        mesh, settings = self._mesh, self._settings
        totals, shifts = np.zeros((3, frames.centres.shape[1])), cells.moves / self._steps
        for number, side, patches in self._boundary(cells, shifts):
            if not (owners := patches.owners).size:
                continue
            regions, own = cells.regions[owners], shifts.take(owners, axis=1)
            state = self._surfaces.on_patches(
                self._state, cells.leaves[owners], own, number, patches
            )
            low, high = (self._origins + self._steps * (at + own) for at in patches[3:])
            centres = frames.centres.take(regions, axis=1)
            moments, normals = face_moments(
                mesh.geometry, mesh.names, mesh.names[number], low, high, centres
            )
            terms = self._contracted(state, (low + high) / 2, regions, frames, moments, normals)
            totals += [side * np.bincount(regions, row, totals.shape[1]) for row in terms]
        if settings.one_cell_problem.thin and cells.leaves.size:
            totals[1:] += self._on_flat_faces(cells, shifts, frames)
        totals[~np.array([self._has_pressure, self._has_motion, self._has_field])] = np.nan
        return totals * (settings.grams / settings.per_volume)

    def _boundary(self, cells: JoinedCells, shifts: Floats) -> Iterator[tuple[int, int, Patches]]:
        return self._surfaces.boundary(cells.regions, cells.leaves, shifts)

    def _contracted(
        self,
        state: Floats,
        middles: Floats,
        regions: Ints,
        frames: Frames,
        moments: Floats,
        normals: list[int],
    ) -> list[Floats]:
        """Return each part of the stress, contracted with some faces' moments."""
        trace = np.einsum("iin->n", moments[normals])
        # An extrapolation past a steep edge may be negative.
        pressure, density = np.maximum(state[:2], 0)
        terms, velocity = [pressure * trace], state[2:5] - frames.velocities.take(regions, axis=1)
        if frames.hubble_rate:
            arms = self._settings.domain.cartesian_positions(middles) - frames.centres[:, regions]
            velocity += frames.hubble_rate * self._settings.centimetres * arms
        terms.append(density * np.einsum("in,ijn,jn->n", velocity, moments, velocity[normals]))
        if not self._has_field:
            return [*terms, np.zeros(len(trace))]
        root = state[5:]
        tension = np.einsum("in,ijn,jn->n", root, moments, root[normals])
        return [*terms, (root**2).sum(axis=0) * trace - 2 * tension]

    def _on_flat_faces(self, cells: JoinedCells, shifts: Floats, frames: Frames) -> Floats:
        """Return the kinetic and magnetic terms of a sheet's two flat faces.

        They take the vertical parts out of 2K and E_B, as 2∫P dA already leaves out the pressure's.
        """
        normal, count = self._settings.one_cell_problem.thin_axis, frames.centres.shape[1]
        normal = 2 if self._mesh.geometry.is_curved else normal
        state, volumes = self._state(cells.leaves, shifts), self._gas.dataset.volumes(cells.leaves)
        kinetic = state[1] * (state[2 + normal] - frames.velocities[normal, cells.regions]) ** 2
        magnetic = (state[5:] ** 2).sum(axis=0) - 2 * (state[5:][normal : normal + 1] ** 2).sum(0)
        return np.array(
            [np.bincount(cells.regions, own * volumes, count) for own in (kinetic, magnetic)]
        )

    def _state(self, leaves: Ints, shifts: Floats) -> Floats:
        """Return rows of P, ρ, v and any B/√(8π) in some cells' images, with Cartesian vectors."""
        gas, settings, mesh = self._gas, self._settings, self._mesh
        state = np.zeros((5 + 3 * self._has_field, len(leaves)))
        if self._has_pressure:
            state[0] = gas.at("pressure", leaves)
        if self._has_motion:
            state[1], state[2:5] = gas.at("attracting", leaves), gas.at("velocity", leaves)
            state[1] *= settings.per_volume
            if (faces := settings.shearing.faces) is not None:
                moved = (shifts * self._steps)[mesh.names.index(faces)]
                try:
                    state[2:5] = settings.shearing.of_images(state[2:5], moved)
                except ValueError:
                    warn_once(gas.dataset.ds, NO_RATE)
                    state[2:5, moved != 0] = np.nan
        if self._has_field:
            state[5:] = gas.at("magnetic_root", leaves)
        if mesh.geometry.is_curved:
            middles = np.mean(gas.dataset.locator.bounds(leaves), axis=0) + shifts
            for start in range(2, len(state), 3):
                state[start : start + 3] = settings.domain.cartesian_vectors(
                    state[start : start + 3], self._origins + self._steps * middles
                )
        return state

    def _shear_offset(self) -> float:
        return self._settings.shearing.offset(ON_SHEARED_FACE)
