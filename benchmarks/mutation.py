"""Count the small faults that the tests catch: python -m benchmarks.mutation [SOURCE ...].

A seeded sample of places in the source each gets one of cosmic-ray's mutations. Each mutant meets
the quickest of the tests that run its line, in a forked process. No file of the package is changed.
"""

import argparse
import ast
import gc
import importlib
import json
import multiprocessing
import os
import random
import re
import resource
import sys
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from importlib.machinery import SourceFileLoader
from pathlib import Path

import coverage
import pytest
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator, operator_names

# Slips that a person could make. Most of the rest, such as << for *, only raise a TypeError, and
# would flatter the tests.
OPERATORS = re.compile(
    r"Binary.*_(Add_Sub|Sub_Add|Mul_Div|Div_Mul|FloorDiv_Mul|Pow_Mul|BitAnd_BitOr|BitOr_BitAnd)$"
    r"|Comparison.*_(Eq_NotEq|NotEq_Eq|[LG]tE?_[LG]tE?|Is_IsNot|IsNot_Is)$"
    r"|Unary.*_Delete_|NumberReplacer|Replace(True|False|And|Or|Break|Continue)With"
)
WARM = ("xarray", "dask.array", "scipy.stats", "matplotlib.pyplot", "statsmodels.api", "hypothesis")
QUIET = ["-q", "-p", "no:cacheprovider"]


def _not_run(source):
    """Return the spans of annotations and decorators."""
    spans = []
    for node in ast.walk(ast.parse(source)):
        parts = [getattr(node, name, None) for name in ("annotation", "returns")]
        for part in filter(None, parts + getattr(node, "decorator_list", [])):
            spans.append(((part.lineno, part.col_offset), (part.end_lineno, part.end_col_offset)))
    return spans


def sample(sources, count, seed):
    """Draw places evenly, and one mutation at each."""
    operators = [get_operator(name)() for name in operator_names() if OPERATORS.search(name)]
    places = defaultdict(list)
    for path in sorted({p for s in sources for p in (s.rglob("*.py") if s.is_dir() else [s])}):
        source = path.read_text(encoding="utf-8")
        nodes, skipped = list(ast_nodes(get_ast(source))), _not_run(source)
        for operator in operators:
            starts = (start for node in nodes for start, _ in operator.mutation_positions(node))
            for occurrence, start in enumerate(starts):
                if not any(first <= start < last for first, last in skipped):
                    places[path, start].append((operator, occurrence))
    rng = random.Random(seed)
    for path, start in sorted(rng.sample(sorted(places), min(count, len(places)))):
        source = path.read_text(encoding="utf-8")
        mutated = mutate_code(source, *rng.choice(places[path, start]))
        before, after = (text.split("\n")[start[0] - 1] for text in (source, mutated))
        yield {"path": str(path), "line": start[0], "before": before, "after": after}


def warm_up():
    """Do once what every child would do. Each imports our own package for itself."""
    # Threads do not survive a fork.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    sys.dont_write_bytecode = False
    for name in WARM:
        importlib.import_module(name)
    gc.freeze()


def in_fork(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(function, *arguments).result()


class Tracer:
    """A pytest plugin that notes the lines and the processor time of each test that passes."""

    def __init__(self, paths):
        self.coverage = coverage.Coverage(data_file=None, include=paths)
        self.seconds, self.failed = {}, set()

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        self.coverage.switch_context(item.nodeid)
        start = time.process_time()
        outcome = yield
        self.seconds[item.nodeid] = time.process_time() - start
        return outcome

    def pytest_runtest_logreport(self, report):
        if report.failed:
            self.failed.add(report.nodeid)


def trace(paths, tests):
    tracer = Tracer(paths)
    with tracer.coverage.collect():
        code = pytest.main([*QUIET, "--tb=line", *tests], [tracer])
    assert code in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED), "The tests did not run."
    data = tracer.coverage.get_data()
    seconds = {test: each for test, each in tracer.seconds.items() if test not in tracer.failed}
    return {path: data.contexts_by_lineno(os.path.abspath(path)) for path in paths}, seconds


def covering(mutant, by_line, seconds):
    """Return the tests of the mutant's statement, or of its file if it runs on import."""
    tree = ast.parse(Path(mutant["path"]).read_text(encoding="utf-8"))
    around = [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.stmt) and node.lineno <= mutant["line"] <= node.end_lineno
    ]
    in_function = any(isinstance(node, ast.FunctionDef) for node in around[:-1])
    # What a cached function returns also reaches the tests that did not run it.
    decorators = [ast.unparse(d) for node in around for d in getattr(node, "decorator_list", [])]
    cached = any(re.search(r"cache\b", decorator) for decorator in decorators)
    lines = (mutant["line"], around[-1].lineno) if in_function and not cached else by_line
    return {test for line in lines for test in by_line.get(line, ()) if test in seconds}


def quickest(tests, seconds, budget):
    """Take one case of every test function before a second of any, until the time is spent."""
    cases, turn = Counter(), {}
    for test in sorted(tests, key=lambda test: (seconds[test], test)):
        cases[function := test.partition("[")[0]] += 1
        turn[test] = cases[function]
    chosen = []
    for test in sorted(turn, key=turn.get):
        if not chosen or seconds[test] <= budget:
            chosen.append(test)
            budget -= seconds[test]
    return chosen


class Chooser:
    def __init__(self, tests):
        self.tests = tests

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items):
        by_name = {item.nodeid: item for item in items}
        items[:] = [by_name[test] for test in self.tests]


def run_mutated(mutant, tests, limit):
    resource.setrlimit(resource.RLIMIT_CPU, (limit, limit))
    resource.setrlimit(resource.RLIMIT_DATA, (2**32, 2**32))
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    path, unchanged = os.path.abspath(mutant["path"]), SourceFileLoader.get_code
    lines = Path(path).read_text(encoding="utf-8").split("\n")
    lines[mutant["line"] - 1] = mutant["after"]
    code = compile("\n".join(lines), path, "exec")
    SourceFileLoader.get_code = lambda self, n: code if self.path == path else unchanged(self, n)
    files = sorted({test.partition("::")[0] for test in tests})
    return pytest.main([*QUIET, "-x", "--tb=no", *files], [Chooser(tests)])


def fate(mutant, tests, seconds):
    if not tests:
        return "not run"
    try:
        code = in_fork(run_mutated, mutant, tests, round(15 + 2 * sum(map(seconds.get, tests))))
    except BrokenProcessPool:  # Out of time or memory.
        return "killed"
    assert code != pytest.ExitCode.INTERNAL_ERROR, mutant
    return "survived" if code == pytest.ExitCode.OK else "killed"


def relocated(mutant):
    """Find an earlier mutant's line in today's source."""
    path = Path(mutant["path"])
    lines = path.read_text(encoding="utf-8").split("\n") if path.exists() else []
    same = [number for number, line in enumerate(lines, 1) if line == mutant["before"]]
    if not same:
        return mutant | {"fate": "gone"}
    return mutant | {"line": min(same, key=lambda n: abs(n - mutant["line"])), "fate": None}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sources", nargs="*", type=Path, default=[Path("xr_spatialtests/_numerics")]
    )
    parser.add_argument("--tests", nargs="+", default=["tests"])
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=10, help="of tests for each mutant")
    parser.add_argument(
        "--record", type=Path, help="keep fates here; if it exists, retry survivors"
    )
    args = parser.parse_args()
    if args.record and args.record.exists():
        earlier = json.loads(args.record.read_text())
        mutants = [each if each["fate"] == "killed" else relocated(each) for each in earlier]
    else:
        mutants = list(sample(args.sources, args.count, args.seed))
    pending = [mutant for mutant in mutants if not mutant.get("fate")]
    warm_up()
    lines, seconds = in_fork(trace, sorted({mutant["path"] for mutant in pending}), args.tests)
    for number, mutant in enumerate(pending):
        able = covering(mutant, lines[mutant["path"]], seconds)
        tests = quickest(able, seconds, args.seconds)
        if number == 0:
            unchanged = mutant | {"after": mutant["before"]}
            assert fate(unchanged, tests, seconds) != "killed", "Tests fail without a mutation."
        mutant["fate"] = fate(mutant, tests, seconds)
        if mutant["fate"] != "killed":
            report = "{path}:{line}: {fate} ({0} of {1} tests)\n  -{before}\n  +{after}"
            print(report.format(len(tests), len(able), **mutant), flush=True)
    if args.record:
        args.record.write_text(json.dumps(mutants, indent=1))
    print(dict(Counter(mutant["fate"] for mutant in mutants)))


if __name__ == "__main__":
    main()
