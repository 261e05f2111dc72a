"""Rerun the Monte Carlo evidence: python -m benchmarks.evidence [STUDY ...] [--write].

Each module of this package that defines `tables(replicates)` is a study.
"""

import argparse
import importlib
import pkgutil

import benchmarks.evidence
from benchmarks.tables import publish


def find_studies():
    names = [m.name for m in pkgutil.iter_modules(benchmarks.evidence.__path__)]
    modules = {n: importlib.import_module(f"benchmarks.evidence.{n}") for n in names if n[0] != "_"}
    return {name: module for name, module in modules.items() if hasattr(module, "tables")}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help="default: all of them")
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--write", action="store_true", help="update the manual's tables")
    parser.add_argument("--progress", action="store_true", help="show a bar (needs tqdm)")
    args = parser.parse_args()
    studies = find_studies()
    if unknown := set(args.studies) - set(studies):
        parser.error(f"unknown studies {sorted(unknown)}; choose from {sorted(studies)}")
    for name in args.studies or studies:
        tables = studies[name].tables(args.replicates)
        if args.progress:
            from tqdm.auto import tqdm

            tables = tqdm(tables, desc=name, unit=" tables")
        publish(f"evidence_{name}", tables, args.write)


if __name__ == "__main__":
    main()
