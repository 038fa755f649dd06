"""The inner loops of the Cartesian engines."""

from ..vector_paths import wider_builds

__path__[:0] = wider_builds(__file__)
