"""The `fastrecov` command.

Each subcommand is a module with `HELP`, `add_arguments(parser)` and `run(args) -> int`. It imports
anything heavy inside `run`, so that `--help` is quick.
"""

import argparse
import importlib
import os
import re
import sys
from collections.abc import Sequence
from typing import NoReturn

from fastrecov import __version__
from fastrecov.cli import terminal

_COMMANDS = ("denoise", "combine", "noise", "sigma", "recover", "demo", "reproduce", "warmup")
_NEGATIVE = re.compile(r"-\d[-+,.\deE]*")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        terminal.say(f"{message} (see {self.prog} --help)")
        self.exit(2)


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="fastrecov", description="Denoise signals, images and volumes.")
    parser.add_argument("--version", action="version", version=f"fastrecov {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in _COMMANDS:
        module = importlib.import_module(f"fastrecov.cli.{name}")
        command = commands.add_parser(name, help=module.HELP, description=module.HELP)
        if name in argv:  # building them all would slow `--help`
            module.add_arguments(command)
        command.set_defaults(run=module.run)
    # Without the space, argparse takes the values in `--axes -2,-1 --missing -1e30` for options.
    return parser.parse_args([f" {a}" if _NEGATIVE.fullmatch(a) else a for a in argv])


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status. Any failure is one line on stderr."""
    with terminal.plain_messages(), terminal.prompt_interrupts():
        args = _parse(sys.argv[1:] if argv is None else argv)
        try:
            return int(args.run(args))
        except BrokenPipeError:  # as in `fastrecov sigma FOLDER | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except Exception as error:
            from fastrecov.batch.job import describe

            terminal.say(describe(error, terminal.as_option))
        return 1
