"""The `dosc` command."""

import argparse
import io
import sys
from collections.abc import Callable, Sequence
from typing import NoReturn

from dosc_env import __version__
from dosc_env.commands import benchmarl, describe, record, reproduce, studies, train
from dosc_env.errors import DoscError, InputError

USER_ERROR, INTERRUPTED = 2, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="dosc",
        description="A benchmark for distributed online control.",
        epilog="Exit status: 0 all is well, 1 a run failed or diverged (see --allow-divergence) or "
        "the study's own check failed, 2 bad input, 130 Ctrl-C.",
    )
    parser.add_argument("--version", action="version", version=f"dosc-env {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)

    def add_command(
        name: str, run: Callable[[argparse.Namespace], int | None]
    ) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name, help=run.__doc__, description=run.__doc__, allow_abbrev=False
        )
        added.set_defaults(run=run)
        return added

    for group in (studies, describe, train, benchmarl, record, reproduce):
        group.add_to(add_command)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status.

    Args:
        arguments: What follows `dosc`; by default the command line.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy console has no γ
    try:
        options = _parser().parse_args(arguments)
        return options.run(options) or 0
    except DoscError as error:
        print("dosc:", *str(error).split(), file=sys.stderr)
        return USER_ERROR
    except KeyboardInterrupt:
        print("dosc: interrupted. A study resumes with the same command.", file=sys.stderr)
        return INTERRUPTED
