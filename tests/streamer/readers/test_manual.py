import re
import shlex
from pathlib import Path

import pytest

from countstream.streamer.cli.main import main

PAGE = (Path(__file__).parents[3] / "docs" / "files.md").read_text("utf-8")
EXAMPLES = re.findall(r"```(?:csv|text)\n(.*?)```\n```sh\n(.*?)\n```", PAGE, re.DOTALL)
COUNTS = {"long.csv": 1, "wide.csv": 4, "days.csv": 24, "single.csv": 2, "may.vol": 24, "other.csv": 1}
COUNTS |= {"week.csv": 4, "vehicles.csv": 2, "register.csv": 2, "blocks.csv": 12, "quarters.csv": 2}


@pytest.mark.parametrize("name", COUNTS)
def test_each_layout_of_the_manual_is_read_by_its_command(name, tmp_path, monkeypatch, capsys):
    content, command = next(example for example in EXAMPLES if name in example[1])
    monkeypatch.chdir(tmp_path)
    Path(name).write_text(content, "utf-8")
    assert main(shlex.split(command)[1:]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 1 + COUNTS[name]
