"""The ``resampler`` command."""

import argparse
import importlib
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .._version import __version__

# Each is a module here with HELP, add_arguments(parser) and run(args).
COMMANDS: list[str] = [
    # one a line
    "demo",
]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="resampler",
        description="Maps and cubes from irregular telescope samples.",
        epilog="Set RESAMPLER_DEBUG=1 to see the traceback of an error.",
        allow_abbrev=False,
    )
    parser.add_argument(
        "--version", action="version", version=f"resampler {__version__}"
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name in COMMANDS:
        module = importlib.import_module(f".{name}", __name__)
        # An abbreviation in a script would break when an option is added.
        command = commands.add_parser(
            name, help=module.HELP, description=module.HELP, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _report(kind: str, message: object) -> None:
    print(f"resampler: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _report("warning", message)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit status."""
    parser = _build_parser()
    try:
        args = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if not hasattr(args, "run"):
        parser.print_help(sys.stderr)
        return 2
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = _show_warning
            args.run(args)
    except KeyboardInterrupt:
        _report("error", "interrupted")
        return 130
    except (ValueError, OSError, MemoryError, ImportError) as error:
        if os.environ.get("RESAMPLER_DEBUG"):
            raise
        _report("error", str(error) or type(error).__name__)
        return 1
    return 0
