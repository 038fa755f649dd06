"""Cores: the wells of the potential, or the peaks of a field, and their bound parts."""
