"""The hyperkernels of Huré (2013), by geometry and pair of axes."""

from .lookup import get

__all__ = ["get"]
