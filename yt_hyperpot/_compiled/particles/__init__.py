"""The inner loops of the engine for point masses."""
