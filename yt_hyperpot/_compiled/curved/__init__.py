"""The inner loops of the cylindrical and spherical engines.

Points and cells have a row each, of (r, z, azimuth) or (r, colatitude, azimuth). With the GRADIENT
flag in `shape`, each result has three Cartesian components in place of one value.
"""

from ..vector_paths import wider_builds

__path__[:0] = wider_builds(__file__)
