"""The inner loops of the Cartesian engines."""
