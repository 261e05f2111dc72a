"""The compiled code is loaded late, and runs where its machine code cannot be kept."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import xr_spatialtests as xst

SCRIPT = """
import sys
import xr_spatialtests as xst
from xr_spatialtests import *

lazy = xst.simulate.blurred_field((3, 4), replicates=30).chunk().series.trend(dim="replicate")
assert "numba" not in sys.modules, "numba was loaded before anything was computed"
print(xst.__file__, lazy.pvalue.sum().compute().item(), "numba" in sys.modules, sep="\\n")
"""


def test_a_read_only_installation_with_no_home_loads_numba_only_to_compute(tmp_path):
    package = tmp_path / "xr_spatialtests"
    shutil.copytree(
        Path(xst.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file stands wherever a cache's folder would go, since permissions do not bind root.
    for folder in [path.parent for path in package.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    environment = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
    environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(home))
    command = [sys.executable, "-W", "error:::xr_spatialtests", "-c", SCRIPT]
    done = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    imported, total, numba_was_loaded = done.stdout.splitlines()
    assert Path(imported).parent.samefile(package)
    assert numba_was_loaded == "True"
    assert not list(tmp_path.rglob("*.nbi"))
    field = xst.simulate.blurred_field((3, 4), replicates=30)
    assert float(total) == pytest.approx(field.series.trend(dim="replicate").pvalue.sum().item())
