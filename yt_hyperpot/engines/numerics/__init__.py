"""Numerical tools that several engines share. None knows what a `Problem` is."""
