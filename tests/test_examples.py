import re
import runpy
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.sphere import literal

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def run(monkeypatch, capsys):
    def run(script, *arguments):
        monkeypatch.setattr("sys.argv", [script, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / script), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_quickstart_finds_the_break_that_it_plants(run):
    output = run("quickstart.py")
    assert "SIMULATED" in output
    assert "first step after: 1986-01-01" in output
    assert output.count("Method:") == 5


def test_quickstart_on_a_real_file(run, data_file):
    path = data_file("global/ncep_slp_djf_1949-2010.nc")
    output = run("quickstart.py", path, "psl")
    assert "statistic 0.954" in output
    assert output.count("Method:") == 5
    with pytest.raises(SystemExit):
        run("quickstart.py", path, "tas")


def test_the_ncep_script_on_a_stand_in(run, tmp_path):
    """A field with known annual coefficients and a seasonal cycle, laid out like the original."""
    annual = xst.simulate.spherical_ar(75, 12, trend=2e-4, coefficients=True)
    grid = xst.simulate.latlon_grid(37, 72).isel(lat=slice(None, None, -1))
    months = xr.date_range("1948", periods=900, freq="MS")
    air = annual.sphere.synthesize(grid).isel(time=np.arange(900) // 12).assign_coords(time=months)
    air = air + np.cos(air.time.dt.month / 2) * air.lat / 5
    air.astype("f4").to_dataset(name="air").to_netcdf(tmp_path / "air.mon.mean.nc")
    rows = [
        line.split() for line in run("ncep_table_2.py", tmp_path / "air.mon.mean.nc").splitlines()
    ]
    assert [row[1] for row in rows[2:]] == ["3.27", "2.94", "2.72", "2.17", "1.83", "1.48"]
    for row in rows[2:]:
        window = annual[:73].isel(mode=annual.degree >= int(row[0]))
        expected = np.abs(literal.cusum_process(window.values, window.degree.values, 4)).max()
        assert_allclose(float(row[-1]), expected, atol=1e-3)
        # Linear interpolation from 5° damps degree 12 by up to a tenth.
        assert_allclose(float(row[3]), expected, rtol=0.1)


def test_the_readme_shows_the_real_output_of_its_example(tmp_path, monkeypatch, capsys):
    readme = (EXAMPLES.parent / "README.md").read_text(encoding="utf-8")
    code, shown = (
        re.search(f"```{kind}\n(.*?)```", readme, re.S)[1] for kind in ("python", "text")
    )
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    assert capsys.readouterr().out == shown
    assert (tmp_path / "breaks.png").exists()
