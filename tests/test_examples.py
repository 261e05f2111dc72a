import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from benchmarks.evidence import observed_trends, published
from benchmarks.tables import FIGURES
from tests.sphere import literal

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(script, *arguments):
        monkeypatch.setattr("sys.argv", [script, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / script), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_quickstart_finds_the_break_that_it_plants(run, tmp_path):
    output = run("quickstart.py")
    assert "SIMULATED" in output
    assert "The step at 1986" in output
    headlines = ["sphere.cusum", "sphere.lrd_spectrum", "lattice.normality", "lattice.mosum"]
    assert re.findall("== (.*)", output)[:4] == headlines
    assert output.count("Method:") == 6
    assert not re.search("Caution|Left out|not run", output)
    assert output.endswith(f"saved in {tmp_path.resolve() / 'quickstart.png'}\n")
    assert plt.imread(tmp_path / "quickstart.png").std() > 0


def test_quickstart_says_that_the_observed_field_has_warmed_gradually(run, data_file):
    path = data_file("global/gistemp_annual_1951-2018.nc")
    output = run("quickstart.py", path)
    assert "SIMULATED" not in output
    assert "has changed gradually" in output
    assert "significantly upward" in output
    assert output.count("Method:") == 6
    with pytest.raises(SystemExit):
        run("quickstart.py", path, "psl")


def stations():
    values = np.random.default_rng(0).normal(size=(3, 40))
    return xr.DataArray(values, {"station": ["a", "b", "c"], "year": np.arange(1981, 2021)})


def sky():
    return xst.simulate.spharma(2, 16, grid=xst.simulate.healpix_grid(8)).isel(time=0, drop=True)


@pytest.mark.parametrize(
    ("data", "tests"),
    [
        (lambda: xst.simulate.blurred_field((30, 30), 0), ["lattice.normality", "lattice.mosum"]),
        (stations, ["series.trend", "series.breaks", "series.memory"]),
        (sky, ["sphere.normality"]),
    ],
    ids=["one map", "stations", "a sky"],
)
def test_quickstart_picks_the_tests_that_suit_a_file(run, tmp_path, data, tests):
    data().to_dataset(name="depth").to_netcdf("data.nc")
    output = run("quickstart.py", "data.nc", "--figure", "mine.png")
    assert re.findall("== (.*)", output) == tests
    assert (tmp_path / "mine.png").exists()


def test_quickstart_says_so_if_no_test_suits(run):
    xr.Dataset({"depth": ("core", [1.0, 2.0, 4.0])}).to_netcdf("data.nc")
    with pytest.raises(SystemExit, match="No test suits depth"):
        run("quickstart.py", "data.nc")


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


@pytest.mark.parametrize(
    ("study", "measure"),
    [
        ("published", lambda: published.tables(replicates=0)),
        ("observed_trends", lambda: [observed_trends.gistemp(lengths=[30])]),
    ],
    ids=["published", "observed"],
)
def test_the_tables_of_real_records_are_current(data_file, study, measure):
    stored = (FIGURES / f"evidence_{study}.md").read_text(encoding="utf-8")
    for table in measure():
        assert table.markdown() in stored, f"Run python -m benchmarks.evidence {study} --write"


def test_we_agree_with_what_others_published(data_file):
    for row, expected in zip(published.ar5_trends().rows, published.AR5.values(), strict=True):
        ours = [float(number) for number in row['Ours, `noise="santer"`'].split("±")]
        assert_allclose(ours, expected, atol=0.00201)
    changes = published.changes_of_slope().rows
    assert [float(row["Our p-value"]) < 0.05 for row in changes] == [True, True, False, False]
    assert all(1965 <= row["Our likeliest date"] <= 1980 for row in changes[:2])
    assert_allclose([float(row["d"]) for row in published.nile_memory().rows], 0.40, atol=0.02)
