"""The package as a whole: its imports, its keywords, and the examples in its manual and docstrings."""

import doctest
import gzip
import re
import subprocess
import sys
from pathlib import Path

import pytest

import countstream
from countstream.streamer import demo
from countstream.streamer.python.arguments import EngineKeywords, ReadingKeywords
from countstream.streamer.settings.calendar import CalendarSettings
from countstream.streamer.settings.engine import EngineSettings
from countstream.streamer.settings.reading import ReadingSettings
from tools.surface import ROOT, current

EXAMPLE_HOURS = 6 * 168


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with the demo's first four stations as counts.csv."""
    lines = gzip.decompress((Path(demo.__file__).parent / "auckland/counts.csv.gz").read_bytes()).decode().splitlines()
    (tmp_path / "counts.csv").write_text("\n".join(",".join(line.split(",")[:5]) for line in lines[:EXAMPLE_HOURS]))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def examples_in(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL))


def run(program):
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_manuals_examples_run(folder):
    exec(examples_in("docs/python.md"), names := {})
    assert names["filled"].shape == (EXAMPLE_HOURS - 1, 4)
    assert len(names["replaced"].filter(station="150 K Road")) >= 36
    assert (len(names["coming_days"]), len(names["tomorrow"])) == (4 * 7, 4 * 24)
    assert "scaled" in names["changes"].estimates["method"]


@pytest.mark.parametrize("name", ["read", "replay", "Estimator"])
def test_the_docstrings_examples_run(name, folder):
    example = doctest.DocTestParser().get_doctest(getattr(countstream, name).__doc__, {}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)


def test_without_pandas_the_readmes_example_the_commands_and_a_pandas_users_estimator_work(folder):
    estimator = countstream.Estimator()
    estimator.update(countstream.read("counts.csv", library="pandas"))
    estimator.save("saved")
    program = f"""
import importlib, pkgutil, sys
sys.modules["pandas"] = sys.modules["pyarrow"] = None
{examples_in("README.md")}
for module in pkgutil.walk_packages(countstream.__path__, "countstream."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
assert countstream.streamer.cli.main.main(["replay", "counts.csv", "--out", "out"]) == 0
print(type(countstream.Estimator.load("saved").forecast(1)))
"""
    assert run(program).endswith("polars.dataframe.frame.DataFrame'>\n")
    assert (folder / "report.html").exists()


def test_pandas_needs_no_pyarrow(folder):
    program = """
import sys
sys.modules["pyarrow"] = None
import countstream
result = countstream.replay(countstream.read("counts.csv", library="pandas"))
print(result.estimates.station.nunique(), result.stats().daily.date.dtype.kind, result.alarms.acknowledged_by.count())
"""
    assert run(program) == "4 M 0\n"


def test_importing_the_package_loads_nothing_else():
    heavy = "{'numpy', 'numba', 'polars', 'pandas', 'pydantic', 'countstream.streamer'}"
    assert run(f"import sys, countstream; print({heavy} & sys.modules.keys())") == "set()\n"
    assert set(countstream.__all__) <= set(dir(countstream))
    assert not hasattr(countstream, "Engine")


def test_every_setting_that_applies_is_a_keyword():
    engine = {*CalendarSettings.model_fields, *EngineSettings.model_fields}
    assert {"timezone", "holidays", *EngineKeywords.__annotations__} == engine
    assert set(ReadingKeywords.__annotations__) == {"stations", *ReadingSettings.model_fields}


def test_the_manual_names_every_public_name():
    manual = (ROOT / "docs/python.md").read_text("utf-8")
    lines = (line for line in current() if line.startswith("python countstream.") and "(" not in line)
    names = {line.rpartition(".")[2] for line in lines}
    assert {name for name in names if not re.search(rf"`(countstream\.)?{name}[`(]", manual)} == set()
