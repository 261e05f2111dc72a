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
    assert "The step at 1986" in output
    headlines = ["sphere.cusum", "sphere.lrd_spectrum", "lattice.normality", "lattice.mosum"]
    assert re.findall("== (.*)", output)[:4] == headlines
    assert output.count("Method:") == 6
    assert not re.search("Caution|Left out|Not run", output)


def test_quickstart_says_that_the_observed_field_has_warmed_gradually(run, data_file):
    path = data_file("global/gistemp_annual_1951-2018.nc")
    output = run("quickstart.py", path, "tas")
    assert "has changed gradually" in output
    assert "The slope is upward" in output
    assert output.count("Method:") == 6
    with pytest.raises(SystemExit):
        run("quickstart.py", path, "psl")


def test_quickstart_runs_what_it_can_on_one_map(run, tmp_path):
    field = xst.simulate.blurred_field((30, 30), blur=0)
    field.to_dataset(name="depth").to_netcdf(tmp_path / "map.nc")
    output = run("quickstart.py", tmp_path / "map.nc", "depth")
    assert (output.count("Method:"), output.count("Not run:")) == (2, 4)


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


def assert_shows_its_real_output(page, capsys):
    """Run a page's blocks of Python in turn, and compare each with the text that follows it."""
    text, names = (EXAMPLES.parent / page).read_text(encoding="utf-8"), {}
    blocks = re.findall(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", text, re.S)
    assert any(shown for _, shown in blocks)
    for code, shown in blocks:
        exec(code, names)
        printed = capsys.readouterr().out.splitlines()
        answers = [line for line in printed if not line.startswith(("Settings:", "Method:"))]
        assert answers == shown.splitlines()


def test_the_readme_shows_the_real_output_of_its_example(capsys):
    assert_shows_its_real_output("README.md", capsys)


def test_the_worked_question_shows_its_real_output(data_file, tmp_path, monkeypatch, capsys):
    for run in "all_forcings", "all_forcings_member2", "natural", "natural_member2":
        name = f"pcm_{run}_1890-1999.nc"
        (tmp_path / name).symlink_to(data_file(f"global/{name}"))
    monkeypatch.chdir(tmp_path)
    assert_shows_its_real_output("docs/worked_question.md", capsys)
    text = (EXAMPLES.parent / "docs/worked_question.md").read_text(encoding="utf-8")
    shown, paragraph = text.split("## The paragraph for a paper")
    numbers = re.findall(r"0\.\d\d+|\d+%", paragraph)
    assert numbers
    assert [number for number in numbers if number not in shown] == []
