"""The command line. The exit status is 0 when the work is done, 2 for bad input, and 1 for anything else.

Each command imports what it needs only when it runs, so that `--help` does not wait for pandas or PyMC.
"""

from zoo.cli.app import build_app, main, start

__all__ = ["build_app", "main", "start"]
