"""The entry point of `countstream`: it parses the command line, runs a command, and turns errors into exit statuses.

A command is any module of this package that has `run(args, settings)`. It also has a docstring, which is its help;
`GROUPS`, the groups of settings that it offers as flags; and `add_arguments(parser)`. It imports slow modules inside
`run`, so that `--help` stays fast.
"""

import argparse
import atexit
import gc
import io
import os
import re
import shutil
import signal
import sys
import textwrap
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from pkgutil import iter_modules
from types import ModuleType
from typing import NoReturn

import countstream
from countstream.streamer.cli.options import add_setting_flags, given_flags
from countstream.streamer.contract.errors import FatalError, InputError
from countstream.streamer.contract.spelling import nearest
from countstream.streamer.settings import load_settings

LISTED_FIRST = ("serve", "demo", "send", "replay", "forecast", "read", "backtest", "fit", "stats", "expand", "compare")
FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 128 + signal.SIGINT  # exit statuses
NARROWEST_HELP = 40  # characters
# A batch or a file makes tens of thousands of objects that form no cycles, and at Python's default of 700 the
# collector would walk through them again and again.
OBJECTS_PER_COLLECTION = 100_000


class _Parser(argparse.ArgumentParser):
    """A parser that raises InputError for bad usage, instead of printing the usage and exiting."""

    def error(self, message: str) -> NoReturn:
        message = re.sub(r"://.*?(?=' \(choose from|$)", "://...", message)  # A misplaced address may hold a secret.
        raise InputError(f"{message}; see `{self.prog} --help`")


def build_parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """Return the parser of the whole command line, and that of each command by its name."""
    # Abbreviations are off, or every new flag could break somebody's script.
    parser = _Parser(
        prog="countstream",
        description=(countstream.__doc__ or "").partition("\n")[0],
        epilog="Start with `countstream demo`. `countstream COMMAND --help` describes a command, with an example.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"countstream {version('countstream')}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    commands: dict[str, argparse.ArgumentParser] = {}
    for name, module in _command_modules().items():
        text = module.__doc__ or ""
        command = commands[name] = subparsers.add_parser(
            name,
            help=text.partition("\n")[0].replace("%", "%%"),
            description=_wrapped(text),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        module.add_arguments(command)
        add_setting_flags(command, module.GROUPS)
        command.set_defaults(command=name, run=module.run)
    return parser, commands


def flags_of(parser: argparse.ArgumentParser) -> list[str]:
    """List a parser's long flags. argparse has no public list of them, but its usage line names all except --help."""
    return ["--help", *re.findall(r"--\w[\w-]*", parser.format_usage())]


def main(argv: Sequence[str] | None = None) -> int:
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)  # Or Python's last collections would walk through all of numba, for a tenth of a second.
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A station's name may have letters that the output's encoding lacks, as in a redirection on Windows.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = _run(sys.argv[1:] if argv is None else argv)
        sys.stdout.flush()
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except BrokenPipeError:
        # The reader of the pipe, such as `head`, has closed it. Python flushes once more on exit, which must not fail.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except FatalError as error:
        return _fail(str(error), FAILED)
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), FAILED)
    except KeyboardInterrupt:
        return INTERRUPTED
    return status


def _command_modules() -> dict[str, ModuleType]:
    found = [module.name for module in iter_modules([str(Path(__file__).parent)])]
    names = [name for name in dict.fromkeys([*LISTED_FIRST, *found]) if name in found]
    modules = {name: import_module(f"{__package__}.{name}") for name in names}
    return {name: module for name, module in modules.items() if hasattr(module, "run")}


def _run(argv: Sequence[str]) -> int:
    parser, commands = build_parsers()
    if not argv:
        parser.print_help(sys.stderr)
        return BAD_INPUT
    try:
        args, unknown = parser.parse_known_args(argv)
    except SystemExit:  # argparse has printed the help or the version
        return 0
    if unknown:
        _refuse_argument(commands[args.command], unknown[0])
    return int(args.run(args, load_settings(given_flags(args), args.config)))


def _refuse_argument(command: argparse.ArgumentParser, argument: str) -> NoReturn:
    flag = argument.partition("=")[0]
    if flag.startswith("--"):
        raise InputError(f"unknown flag {flag}; did you mean {nearest(flag, flags_of(command))}?")
    command.error(f"unexpected argument {argument}")


def _wrapped(docstring: str) -> str:
    """Wrap each paragraph to the terminal, but keep the lines of an example. argparse would run them all together."""
    width = max(shutil.get_terminal_size().columns - 2, NARROWEST_HELP)
    return "\n\n".join(
        paragraph if paragraph.startswith("Example") else textwrap.fill(paragraph, width, break_on_hyphens=False)
        for paragraph in docstring.strip().split("\n\n")
    )


def _fail(message: str, status: int) -> int:
    print("countstream:", *message.splitlines(), file=sys.stderr)
    return status
