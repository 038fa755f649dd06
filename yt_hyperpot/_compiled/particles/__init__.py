"""The inner loops of the engine for point masses."""

from ..vector_paths import wider_builds

__path__[:0] = wider_builds(__file__)
