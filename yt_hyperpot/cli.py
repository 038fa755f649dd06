"""The command `yt-hyperpot`."""

import signal
from collections.abc import Sequence

from ._version import __version__
from .command.arguments import parse_arguments
from .command.messages import described, say


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command ``yt-hyperpot``.

    Parameters
    ----------
    arguments : sequence of str, optional
        The words after the command's name; by default, those of this process.

    Returns
    -------
    int
        The exit status: 0, or 1 after an error (even in one output of a series), or 130 after an
        interrupt.

    Raises
    ------
    SystemExit
        With the status 2 for a wrong command line, and 0 after ``--help`` or ``--version``.

    Examples
    --------
    >>> import yt_hyperpot as hp
    >>> from yt_hyperpot.cli import main
    >>> main(["info", hp.load_sample("castro_rz_amr").output_dir])  # doctest: +ELLIPSIS
    output:   plt00006, from Castro
    mesh:     cylindrical (r, z), ... leaf cells on 3 levels
    ...
    0
    """
    given = parse_arguments(arguments, __version__)
    # A batch system's request to stop must also remove a file that is being written.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        # These import yt, which is too slow for --help and for a mistyped flag.
        from .command.subcommands import run
        from .command.warnings import warnings_told

        with warnings_told(lambda message: say("warning", message)):
            return run(given)
    except KeyboardInterrupt:
        say("error", "interrupted")
        return 130
    except Exception as error:
        say("error", described(error))
        return 1
    finally:
        signal.signal(signal.SIGTERM, before)
