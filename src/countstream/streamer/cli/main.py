"""The `countstream` command.

A command is any module of this package with `run(args, settings)`. It also has a docstring (its help), `GROUPS` (the
settings that it offers as flags) and `add_arguments(parser)`, and it imports what is slow inside `run`.
"""

import argparse
import atexit
import gc
import io
import os
import re
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from pkgutil import iter_modules
from types import ModuleType
from typing import NoReturn

import countstream
from countstream.streamer.cli.flags import add_flags, given_flags
from countstream.streamer.contract.errors import FatalError, InputError
from countstream.streamer.contract.spelling import nearest
from countstream.streamer.settings import load_settings

LISTED_FIRST = ("serve", "demo", "send", "replay", "forecast", "read", "backtest", "fit", "stats", "expand", "compare")
FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 128 + signal.SIGINT
# A batch or a file makes tens of thousands of objects that form no cycles, and at Python's default of 700 the
# collector would walk through them again and again.
OBJECTS_PER_COLLECTION = 100_000


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        message = re.sub(r"://.*?(?=' \(choose from|$)", "://...", message)  # A misplaced address may hold a secret.
        raise InputError(f"{message}; see `{self.prog} --help`")

    def refuse(self, argument: str) -> NoReturn:
        flag = argument.partition("=")[0]
        if flag.startswith("--"):
            raise InputError(f"unknown flag {flag}; did you mean {nearest(flag, self._option_string_actions)}?")
        self.error(f"unexpected argument {argument}")


def build_parser() -> argparse.ArgumentParser:
    # Abbreviations are off, or every new flag could break somebody's script.
    parser = _Parser(prog="countstream", description=countstream.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"countstream {version('countstream')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in _commands().items():
        text = module.__doc__ or ""
        command = commands.add_parser(
            name, help=text.partition("\n")[0].replace("%", "%%"), description=text, allow_abbrev=False
        )
        module.add_arguments(command)
        add_flags(command, module.GROUPS)
        command.set_defaults(_run=module.run, _parser=command)
    return parser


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
        # The reader has all it wants. Python flushes once more on exit, which must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except FatalError as error:
        return _fail(str(error), FAILED)
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), FAILED)
    except KeyboardInterrupt:
        return INTERRUPTED
    return status


def _commands() -> dict[str, ModuleType]:
    found = [module.name for module in iter_modules([str(Path(__file__).parent)])]
    names = [name for name in dict.fromkeys([*LISTED_FIRST, *found]) if name in found]
    modules = {name: import_module(f"{__package__}.{name}") for name in names}
    return {name: module for name, module in modules.items() if hasattr(module, "run")}


def _run(argv: Sequence[str]) -> int:
    parser = build_parser()
    if not argv:
        parser.print_help(sys.stderr)
        return BAD_INPUT
    try:
        args, unknown = parser.parse_known_args(argv)
    except SystemExit:  # argparse has printed the help or the version
        return 0
    if unknown:
        args._parser.refuse(unknown[0])
    return int(args._run(args, load_settings(given_flags(args), args.config)))


def _fail(message: str, status: int) -> int:
    print("countstream:", *message.splitlines(), file=sys.stderr)
    return status
