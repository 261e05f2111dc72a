"""The field trial's notebook reads a table as spreadsheets save it."""

import csv
import json
from itertools import product
from pathlib import Path

import pandas as pd
import pytest

NOTEBOOK = Path(__file__).parents[2] / "examples" / "field_trial.ipynb"


@pytest.fixture
def read(tmp_path):
    cells = ("".join(cell["source"]) for cell in json.loads(NOTEBOOK.read_bytes())["cells"])
    names = {"csv": csv, "product": product, "Path": Path, "pd": pd}
    exec(next(cell for cell in cells if "def read_table" in cell), names)

    def read(text, encoding="utf-8", **options):
        (tmp_path / "trial.csv").write_bytes(text.encode(encoding))
        return names["read_table"](tmp_path / "trial.csv", "grain", **options).values.tolist()

    return read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("row,col,grain\n1,1,3.5\n1,2,1204.25\n", "utf-8-sig"),
        ("Blé;;\r\n\r\nRow;Col;Grain\r\n-;-;kg\r\n1;1;3,5\r\n1;2;1.204,25\r\n;;\r\n", "cp1252"),
        ("grain\trow\tcol\n3.5\t1\t1\n1,204.25\t1\t2\n1207.75\t\t\n", "utf-16"),
        ('row,col,grain\n1,1,"3,5"\n1,2,"1 204,25"\n', "utf-8"),
    ],
)
def test_every_way_to_save_two_plots(read, text, encoding):
    assert read(text, encoding) == [[1, 1, 3.5], [1, 2, 1204.25]]


def test_a_comma_that_may_count_thousands_is_not_guessed(read):
    with pytest.raises(ValueError, match="DECIMAL"):
        read("row;col;grain\n1;1;1,204\n")
    assert read("row;col;grain\n1;1;1,204\n", decimal=",") == [[1, 1, 1.204]]
    with pytest.raises(ValueError, match="more fields"):
        read("row,col,grain\n1,1,3,5\n")
