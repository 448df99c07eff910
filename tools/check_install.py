"""Install countstream as a user would, in a clean environment outside the checkout, and run it there.

`python -m tools.check_install wheel` builds a wheel from the working tree; `git` installs the last commit.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
HOURS, GAP = 28 * 24, range(600, 606)
COUNT = {"station": "a", "time": "2024-02-01T10:00:00Z", "count": 412}
EVENT = {"specversion": "1.0", "id": "1", "source": "a", "type": "count", "data": COUNT}


def install(source: str, folder: Path) -> Path:
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    pip = [folder / "venv/bin/python", "-m", "pip", "--quiet", "--disable-pip-version-check"]
    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT], check=True)
        (package,) = folder.glob("*.whl")
    subprocess.run([*pip, "install", "--no-compile", package], check=True)
    return folder / "venv/bin/countstream"


def faults_of(command: Path, folder: Path) -> list[str]:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    rows = [f"a,2024-02-{1 + hour // 24:02}T{hour % 24:02}:00Z,{100 + hour % 24 * 9}\n" for hour in range(HOURS)]
    (folder / "counts.csv").write_text("".join(["station,time,count\n", *rows[: GAP.start], *rows[GAP.stop :]]))

    demo = subprocess.check_output([command, "demo", "--once"], cwd=folder, env=environment, text=True)
    subprocess.run([command, "replay", "counts.csv", "--out", "."], cwd=folder, env=environment, check=True)
    subprocess.run([command, "forecast", "counts.csv", "--out", "."], cwd=folder, env=environment, check=True)
    (folder / "events.jsonl").write_text(json.dumps(EVENT))
    read = [command, "read", "events.jsonl", "--feed", "cloudevents"]
    counts = subprocess.check_output(read, cwd=folder, env=environment, text=True, stderr=subprocess.DEVNULL)
    with (folder / "estimates.csv").open() as file:
        imputed = [hour for hour, row in enumerate(csv.DictReader(file)) if row["status"] == "imputed"]
    checks = {
        "the demo did not fill its outage": "96 of 96" in demo,
        "replay did not fill the gap": imputed == list(GAP),
        "the forecast is not a week long": len((folder / "forecasts.csv").read_text().splitlines()) == 1 + 168,
        "the built-in feed lost its count": counts.endswith(",412\n"),
        "the report lacks its chart library": "uPlot" in (folder / "report.html").read_text("utf-8"),
    }
    return [fault for fault, holds in checks.items() if not holds]


def main() -> str | None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", choices=("wheel", "git"))
    source = parser.parse_args().source
    with tempfile.TemporaryDirectory() as folder:
        faults = faults_of(install(source, Path(folder)), Path(folder))
    if not faults:
        print(f"Installed from {source}, `demo --once`, `replay`, `forecast` and a built-in feed work.")
    return "; ".join(faults) or None


if __name__ == "__main__":
    sys.exit(main())
