"""The inner loops of the engines for thick sheets."""
