"""Figures of a potential on any mesh."""
