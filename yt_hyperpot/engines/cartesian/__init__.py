"""The engines for Cartesian meshes. docs/contributing/engines.md says which takes which."""
