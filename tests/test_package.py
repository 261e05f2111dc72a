import subprocess
import sys
from importlib import metadata

import xr_spatialtests as xst


def run(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_import_loads_nothing_optional_and_opens_no_data():
    assert (
        run("""
import sys, xarray, dask.array, scipy.special, scipy.stats
touched = []
def watch(event, args):
    is_data = event == "open" and not str(args[0]).endswith((".py", ".pyc"))
    if (is_data and "xr_spatialtests" in str(args[0])) or event == "socket.connect":
        touched.append(args[0])
sys.addaudithook(watch)
before = set(sys.modules)
import xr_spatialtests
print(*{"healpy", "matplotlib", "ducc0", "pint", "cf_xarray"} & (set(sys.modules) - before))
print(*[path for path in touched if ".pyc." not in str(path)])
""")
        == []
    )


def test_latitude_longitude_grids_work_without_healpy_or_ducc():
    assert run("""
import sys
sys.modules["healpy"] = sys.modules["ducc0"] = None
import xr_spatialtests as xst
print(round(float((xst.simulate.latlon_grid(91, 180) + 1).sphere.harmonics(70)[0]) ** 2, 6))
""") == ["12.566371"]


def test_the_version_is_the_distributions():
    assert xst.__version__ == metadata.version("xr_spatialtests")
