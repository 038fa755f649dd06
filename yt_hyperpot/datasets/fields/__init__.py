"""Register the self-gravity fields with yt, and serve their values to its containers."""

from ..._released_paths import moved_names

__getattr__ = moved_names(__name__)
