"""The version. The build, the manual and the command all read it here."""

__version__ = "0.2.0"
