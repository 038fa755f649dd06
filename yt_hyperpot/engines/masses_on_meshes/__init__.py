"""Point masses beside a mesh: their images, and their means over its cells, rings and shells."""
