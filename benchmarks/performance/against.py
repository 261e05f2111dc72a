"""Time every default call here and at a commit: python -m benchmarks.performance.against COMMIT.

It fails if a call has become slower.
"""

import argparse
import io
import math
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

from benchmarks.performance import calls

ROOT = Path(__file__).parents[2]
# The least of a few processor times varies by about a fifth on a busy machine.
SLOWER, NOTICED_SECONDS = 1.3, 0.02
MOST_TURNS = 4


@contextmanager
def timer(folder):
    """Yield a function that times a call by name, in a process that imports from `folder`."""
    one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    environment = os.environ | one_thread | {"PYTHONPATH": str(folder)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, calls.__file__], env=environment, **pipes) as process:
        assert Path(process.stdout.readline().strip()).is_relative_to(folder)

        def seconds(name):
            print(name, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield seconds


def is_slower(now, then):
    return math.isnan(now) or now > max(SLOWER * then, then + NOTICED_SECONDS)


def least_times(name, here, there):
    """Let the sides take turns: twice if that is quick, and more often if ours looks slower."""
    now, then = here(name), there(name)
    for turn in range(1, MOST_TURNS):
        if is_slower(now, then) or (turn == 1 and not now + then > 2):
            now, then = min(now, here(name)), min(then, there(name))
    return now, then


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("-k", default="", help="only the calls whose names hold this")
    args = parser.parse_args()
    command = ["git", "archive", args.commit, "xr_spatialtests"]
    archive = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    failed = []
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        with timer(ROOT) as here, timer(folder) as there:
            print(f"{'Processor seconds':30}{'here':>8}{args.commit[:9]:>10}{'ratio':>8}")
            for name in (name for name in calls.CALLS if args.k in name):
                now, then = least_times(name, here, there)
                if is_slower(now, then):
                    failed.append(name)
                print(f"{name:30}{now:8.3f}{then:10.3f}{now / then:8.2f}", flush=True)
    if failed:
        sys.exit(f"Slower or broken: {'; '.join(failed)}")


if __name__ == "__main__":
    main()
