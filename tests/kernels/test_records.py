import subprocess
import sys
from typing import Annotated

import numpy as np

from countstream.kernels.arrays import Singles
from countstream.kernels.records import U1, Record, Table, table


class Inner(Record):
    mean: float
    size: U1


class Outer(Record):
    flag: bool
    inner: Annotated[Table[Inner], 2]
    grid: Annotated[Singles, 2, 3]


def test_a_class_gives_an_aligned_dtype_whose_fields_are_attributes():
    inner = np.dtype([("mean", "f8"), ("size", "u1")], align=True)
    assert Outer.dtype == np.dtype([("flag", "?"), ("inner", inner, 2), ("grid", "f4", (2, 3))], align=True)
    records = table(Outer, 1)
    records[0].inner[1].mean, records[0].inner[1].size = 2.5, 7
    assert records["inner"].tolist()[0][1] == (2.5, 7)


def test_mypy_refuses_a_misspelt_field(tmp_path):
    (tmp_path / "kernel.py").write_text(
        "from countstream.kernels.history.cells import Cell\n"
        "from countstream.kernels.records import Table\n"
        "def kernel(cells: Table[Cell]) -> int:\n"
        "    return cells[0].count + cells[0].cuont\n"
    )
    found = subprocess.run([sys.executable, "-m", "mypy", tmp_path / "kernel.py"], capture_output=True, text=True)
    assert '"Cell" has no attribute "cuont"' in found.stdout and found.stdout.count("[attr-defined]") == 1
