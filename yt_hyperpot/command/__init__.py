"""The parts of the command `yt-hyperpot`, whose entry point is `cli.main`."""
