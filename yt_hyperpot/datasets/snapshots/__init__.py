"""Datasets that have particles and no mesh: the snapshots of SPH, moving-mesh and N-body codes.

`settings` settles what attracts, G and the boundary. `particles` and `softenings` read the
snapshot into one table, `body` sums over some of its rows, `results` keeps the sums, and `fields`
serves them to yt.
"""
