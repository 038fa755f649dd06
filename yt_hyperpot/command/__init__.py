"""The steps of the command `yt-hyperpot`, whose arguments `cli.py` parses."""
