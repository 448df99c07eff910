"""Copy a daemon's state folder, even while the daemon runs.

The copy is a state folder too. To restore it, give it to `serve` as --state.

Example:
  countstream backup --state state --out backups/monday
"""

import argparse
import sys
from pathlib import Path

from countstream.streamer.settings import Settings
from countstream.streamer.settings.service import ServiceSettings

GROUPS = (ServiceSettings,)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="A new folder for the copy.")


def run(args: argparse.Namespace, settings: Settings) -> int:
    from countstream.streamer.store.folder import back_up

    for path in back_up(settings.state, args.out):
        print(f"Wrote {path}", file=sys.stderr)
    return 0
