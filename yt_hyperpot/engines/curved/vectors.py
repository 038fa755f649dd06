"""Gradients, from the compiled loops' Cartesian components to those along a geometry's axes."""

import numpy as np

from ..._compiled import curved
from ..._typing import Floats
from ...mesh import Mesh
from ...mesh.geometry import SPHERICAL


def kernel_shape(mesh: Mesh, is_gradient: bool) -> int:
    """A curved mesh's kind of cell and kernel, for the compiled loops."""
    _, second, azimuth = mesh.geometry.axes
    return (
        curved.Shape.SPHERICAL * (mesh.geometry is SPHERICAL)
        + curved.Shape.RING * (azimuth not in mesh.names)
        + curved.Shape.FLAT * (second not in mesh.names)
        + curved.Shape.GRADIENT * is_gradient
    )


def turned(x: Floats, y: Floats, angle: Floats) -> tuple[Floats, Floats]:
    """The components along axes that are turned by `angle`, from x towards y."""
    cosine, sine = np.cos(angle), np.sin(angle)
    return cosine * x + sine * y, cosine * y - sine * x


def along_mesh_axes(mesh: Mesh, xyz: Floats) -> Floats:
    """From components in the frame that puts each cell at azimuth 0. A sheet may leave out z."""
    radial, second, azimuth = mesh.geometry.axes
    parts = {radial: xyz[0], azimuth: xyz[1], second: xyz[-1]}
    if mesh.geometry.colatitude:
        colatitudes = mesh.per_cell(second, mesh.axis(second).centres)
        parts[radial], parts[second] = turned(xyz[2], xyz[0], colatitudes)
    return np.stack([parts[name] for name in mesh.names])
