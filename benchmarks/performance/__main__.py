"""Measure time and memory: python -m benchmarks.performance [-k WORDS] [--write]. Linux only."""

import argparse
import os
import platform
from importlib.metadata import version
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.performance import in_memory, lazy
from benchmarks.tables import FIGURES, Table

ROWS = in_memory.ROWS | lazy.ROWS
COLUMNS = ("Call", "Seconds", "Against", "MiB", "10 × steps", "10 × cells")
PATH = FIGURES / "performance.md"


def machine():
    info = Path("/proc/cpuinfo").read_text()
    processor = info.partition("model name")[2].split("\n")[0].strip(": \t")
    libraries = [f"{n} {version(n)}" for n in ("numpy", "scipy", "xarray", "dask", "ducc0")]
    return (
        f"{os.cpu_count()} cores of {processor or platform.machine()}; "
        f"Python {platform.python_version()}, {', '.join(libraries)}."
    )


def stored_rows():
    lines = PATH.read_text(encoding="utf-8").splitlines() if PATH.exists() else []
    cells = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return {row[0]: dict(zip(COLUMNS, row, strict=True)) for row in cells if row and row[0] in ROWS}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-k", nargs="*", default=[""], help="only rows that hold one of these")
    parser.add_argument("--write", action="store_true", help="update those rows in the manual")
    args = parser.parse_args()
    rows = stored_rows()
    for name in (name for name in ROWS if any(words in name for words in args.k)):
        with threadpool_limits(1):
            rows[name] = dict.fromkeys(COLUMNS, "") | {"Call": name} | ROWS[name]()
        print(*rows[name].values(), sep=" | ", flush=True)
        if args.write:
            table = Table("Time and memory", machine(), [rows[n] for n in ROWS if n in rows])
            PATH.write_text(table.markdown(), encoding="utf-8")


if __name__ == "__main__":
    main()
