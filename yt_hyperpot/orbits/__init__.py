"""Evaluators, and the potentials that they give to the orbit integrators of gala and galpy."""
