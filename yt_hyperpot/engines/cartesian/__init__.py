"""The engines for Cartesian meshes. docs/engines.md says which takes which."""
