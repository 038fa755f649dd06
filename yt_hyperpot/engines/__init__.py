"""The algorithms. `protocol` says what an engine is, and `registry` lists them."""

from .._released_paths import moved_names

__getattr__ = moved_names(__name__)
