"""Print pip constraints that hold each dependency at the lowest version that pyproject.toml allows."""

import re
import sys
import tomllib
from pathlib import Path

PROJECT = Path(__file__).parents[1] / "pyproject.toml"


def main() -> str | None:
    for dependency in tomllib.loads(PROJECT.read_text("utf-8"))["project"]["dependencies"]:
        if not (found := re.match(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", dependency)):
            return f"{dependency} names no lowest version"
        print(f"{found[1]}=={found[2]}")
    return None


if __name__ == "__main__":
    sys.exit(main())
