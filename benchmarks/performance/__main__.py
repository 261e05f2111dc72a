"""Time us beside our peers, and at scale: python -m benchmarks.performance [PART ...] [--write].

Each module of this package that defines `tables()` is a part.
"""

import argparse
import importlib
import os
import pkgutil
import platform
from importlib.metadata import version
from pathlib import Path

TOOLS = ("timing", "released")
PARTS = [
    module.name
    for module in pkgutil.iter_modules([str(Path(__file__).parent)])
    if module.name[0] != "_" and module.name not in TOOLS
]


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    libraries = ("numpy", "scipy", "xarray", "dask", "ducc0", "healpy", "pyelw")
    return [
        {
            "Processor": names[0] if names else platform.processor(),
            "Cores": os.cpu_count(),
            "Software": ", ".join(
                [f"Python {platform.python_version()}", *(f"{n} {version(n)}" for n in libraries)]
            ),
        }
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"default: all of {', '.join(PARTS)}")
    parser.add_argument("--write", action="store_true", help="update the manual's tables")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"unknown parts {sorted(unknown)}")
    # OpenBLAS reads these as numpy loads it. Without them it picks its own kernel and threads.
    for name in (
        "OPENBLAS_CORETYPE",
        "OPENBLAS_L2_SIZE",
        "OPENBLAS_NUM_THREADS",
        "OMP_NUM_THREADS",
    ):
        os.environ.pop(name, None)
    from benchmarks.tables import Table, publish

    def tables():
        method = "Such virtual machines differ up to twofold in speed, so compare within a table."
        yield Table("Hardware", method, machine())
        for part in args.parts or PARTS:
            yield from importlib.import_module(f"benchmarks.performance.{part}").tables()

    publish("performance", tables(), args.write)


if __name__ == "__main__":
    main()
