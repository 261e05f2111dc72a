"""Measure time and memory: python -m benchmarks.performance [TABLE ...] [-k WORDS] [--write].

The tables `peers` and `growth` hold calls on data in memory, and take under four minutes together.
The table `large` takes longer, and needs 2 GB of temporary disk. Linux only.
"""

import argparse
import os
import platform
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.performance import growth, large, peers
from benchmarks.tables import FIGURES, Table

TABLES = {"peers": peers, "growth": growth, "large": large}
LIBRARIES = ("numpy", "scipy", "numba", "xarray", "dask", "ducc0")


def machine():
    info = Path("/proc/cpuinfo").read_text()
    processor = info.partition("model name")[2].split("\n")[0].strip(": \t")
    libraries = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    return (
        f"Measured on {os.cpu_count()} cores of {processor or platform.machine()}, with "
        f"Python {platform.python_version()}, {libraries}."
    )


def stored_rows(path, table):
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    known = (row for row in rows if row and row[0] in table.ROWS)
    return {row[0]: dict(zip(("Call", *table.COLUMNS), row, strict=True)) for row in known}


def measure(name, arguments):
    """Print the chosen rows of a table as they come, and keep its other rows as they are stored."""
    table, path = TABLES[name], FIGURES / f"performance_{name}.md"
    rows = stored_rows(path, table)
    for call in (call for call in table.ROWS if any(words in call for words in arguments.k)):
        with threadpool_limits(1):
            figures = table.ROWS[call](arguments.repeats or table.REPEATS)
        rows[call] = {"Call": call} | dict.fromkeys(table.COLUMNS, "") | figures
        print(*rows[call].values(), sep=" | ", flush=True)
        if arguments.write:
            ordered = [rows[each] for each in table.ROWS if each in rows]
            path.write_text(Table(table.TITLE, machine(), ordered).markdown(), encoding="utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help="default: peers growth", metavar="TABLE")
    parser.add_argument("-k", nargs="*", default=[""], help="only rows that hold one of these")
    parser.add_argument("--repeats", type=int, help="the runs behind each range; default 3, or 1")
    parser.add_argument("--write", action="store_true", help="update those rows in the manual")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(TABLES):
        parser.error(f"there is no table {unknown.pop()!r}: choose from {', '.join(TABLES)}")
    for name in arguments.tables or ("peers", "growth"):
        measure(name, arguments)


if __name__ == "__main__":
    main()
