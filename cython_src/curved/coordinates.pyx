"""Gives Python the `Shape` flags that coordinates.pxd declares."""
