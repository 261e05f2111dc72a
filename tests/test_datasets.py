"""Datasets and trees: every field is tested once, or is listed as left out."""

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_spatialtests as xst
from tests.laziness import forbid_compute
from tests.methods import GLOBE, METHODS, assert_same, saved_and_reopened

MAPS = xst.simulate.blurred_field((24, 30), 0.6, replicates=5).rename(replicate="level")
MAP = MAPS.isel(level=0, drop=True)
FIELD = GLOBE.isel(member=0, drop=True)


def breaks(obj):
    return obj.sphere.breaks(lmax=1, n_resamples=19)


def names(result):
    return result["variable"].values.tolist()


@pytest.mark.parametrize("lazy", [False, True])
def test_a_field_without_levels_counts_once(lazy):
    ds = xr.Dataset({"t": MAPS[1:], "ps": np.exp(MAP / 3)})
    with forbid_compute():
        result = xst.adjust_pvalues((ds.chunk(level=3) if lazy else ds).lattice.normality())
    result, alone = result.compute(), ds.ps.lattice.normality()
    assert result.absent_dims.values.tolist() == ["", "level"]
    assert_allclose(result.pvalue.sel(variable="ps"), [alone.pvalue, *[np.nan] * 3])
    assert_array_equal(result.status.sel(variable="ps"), [0, *[xst.Status.NOT_APPLICABLE] * 3])
    assert_allclose(result.pvalue.sel(variable="t"), ds.t.lattice.normality().pvalue)
    assert_allclose(result.pvalue_adjusted.sel(variable="ps")[0], 5 * alone.pvalue)
    assert "1 of 5" in xst.summary(result)


def test_it_counts_once_by_way_of_coefficients_too(tmp_path):
    time = xr.date_range("1900", periods=40, freq="YS", calendar="360_day")
    ds = xr.Dataset({"t": GLOBE, "ps": FIELD + 9 * (FIELD.time > FIELD.time[20])})
    ds = ds.assign_coords(time=time).assign(note=("member", ["x", "y", "z"]))
    result = breaks(ds.chunk(member=2).sphere.harmonics(1))
    assert result.attrs["left_out"] == "note (not real numbers)"
    result = saved_and_reopened(result[["pvalue", "break_time"]], "scipy", tmp_path)
    assert result.pvalue.count("member").values.tolist() == [3, 1]
    dates = result.break_time.sel(variable="ps").values.ravel()
    assert (dates == ds.time.values[21]).tolist() == [True, False, False]


def staggered():
    u = MAPS.rename(x="x_stag").pad(x_stag=(0, 1), mode="edge").drop_vars("x_stag")
    return xr.Dataset({"T2": MAP, "PSFC": 2 * MAP, "U": u.isel(level=0, drop=True)})


def test_staggered_grids_are_listed_and_both_remedies_work():
    ds = staggered()
    with pytest.raises(ValueError, match=r"\['U'\] on \(x_stag, y\); \['T2', 'PSFC'\] on \(x, y\)"):
        ds.lattice.normality()
    assert names(ds[["U"]].lattice.normality()) == ["U"]
    tree = xr.DataTree.from_dict({"mass": ds[["T2", "PSFC"]], "u": ds[["U"]]}).lattice.normality()
    assert [names(node) for node in tree.leaves] == [["T2", "PSFC"], ["U"]]


def test_flags_and_what_lacks_the_grid_are_listed():
    flags = (MAP > 0).astype("i1").assign_attrs(flag_values=[0, 1], flag_meanings="good bad")
    ds = xr.Dataset(
        {"z": MAPS, "qc": flags, "zonal": MAPS.mean("x"), "y_bnds": MAP.T[:2].T.rename(x="nv")}
    )
    result = ds.lattice.normality()
    assert names(result) == ["z"]
    assert result.attrs["left_out"] == "qc (a flag variable); zonal (no dimension x)"
    assert "left_out" not in ds[["z"]].lattice.normality().attrs
    with pytest.raises(ValueError, match=r"qc \(a flag variable\)"):
        ds[["qc"]].lattice.normality()


BARE = MAP.drop_attrs()


@pytest.mark.parametrize(
    ("area", "is_field"),
    [
        (MAP, True),
        (np.exp(BARE), True),
        (MAPS.rename(level="time"), True),
        (np.exp(BARE).assign_attrs(long_name="grid cell areas"), False),
        (np.exp(BARE).assign_attrs(standard_name="cell_area"), False),
        (0 * BARE + np.cos(BARE.y / 30), False),
    ],
)
def test_a_variable_named_area_is_tested_unless_it_holds_cell_areas(area, is_field):
    result = xr.Dataset({"z": MAP, "area": area}).lattice.normality()
    assert names(result) == ["z", "area"][: 1 + is_field]
    assert result.attrs.get("left_out") == (None if is_field else "area (taken for cell areas)")


def test_units_that_differ_by_variable_leave_the_result_fit_for_pint():
    pytest.importorskip("pint_xarray")
    ds = xr.Dataset({"t": MAP.assign_attrs(units="K"), "p": MAP.assign_attrs(units="Pa")})
    result = ds.lattice.mosum(lambda x, y: x * y)
    assert result.sigma_units.values.tolist() == ["K", "Pa"]
    assert_array_equal(result.pint.quantify().sigma, result.sigma)


def tree():
    return xr.DataTree.from_dict(
        {
            "/": xr.Dataset({"orog": FIELD.isel(time=0, drop=True)}),
            "/runs/one": xr.Dataset({"tas": FIELD}),
            "/runs/many": xr.Dataset(
                {"tas": GLOBE, "psl": (2 * GLOBE[0]).assign_attrs(units="Pa").drop_vars("member")}
            ),
        }
    )


def test_a_tree_gives_a_tree(tmp_path):
    given = tree()
    with forbid_compute():
        lazy = given.chunk().series.trend()
    assert lazy.isomorphic(given)
    assert lazy.attrs == {"left_out": "orog (not the dimensions that the method needs)"}
    lazy.to_netcdf(tmp_path / "tree.nc")
    with xr.open_datatree(tmp_path / "tree.nc") as found:
        for path in ("runs/one", "runs/many"):
            assert_same(found[path].to_dataset(), given[path].to_dataset().series.trend())


def test_the_coefficients_of_a_tree_can_be_tested():
    runs = tree()["runs"]
    found, expected = breaks(runs.sphere.harmonics(1)), breaks(runs)
    for name in runs.children:
        assert_allclose(found[name].pvalue, expected[name].pvalue)
    assert found["many"].shift_units.values.tolist() == ["K", "Pa"]
    one = runs["many"].to_dataset().sphere.harmonics(1).sel(variable="psl")
    assert breaks(one)["shift"].units == "Pa"


def test_a_parent_with_other_fields_than_its_child_gets_a_node_for_them():
    nodes = {"/": xr.Dataset({"a": MAP}), "/child": xr.Dataset({"b": MAP, "c": MAP})}
    result = xr.DataTree.from_dict(nodes).lattice.normality()
    assert {node.name: names(node) for node in result.leaves} == {
        "own_fields": ["a"],
        "child": ["b", "c"],
    }


def test_a_node_takes_the_positions_that_its_parent_stores():
    cells = FIELD.stack(cell=["lat", "lon"]).reset_index("cell")
    nodes = {"/": cells.coords.to_dataset(), "/run": cells.to_dataset().drop_vars(["lat", "lon"])}
    found = xr.DataTree.from_dict(nodes).sphere.harmonics(1)["run"]
    assert_allclose(found.tas[0], cells.sphere.harmonics(1))


def test_a_tree_with_nothing_to_test_is_refused():
    with pytest.raises(ValueError, match="no variable to test"):
        xr.DataTree().lattice.normality()
    with pytest.raises(ValueError, match="time"):
        breaks(xr.DataTree(tree().to_dataset()))


@pytest.mark.parametrize("lazy", [False, True])
def test_a_tree_is_one_family_unless_dimensions_are_named(lazy):
    def node(*pvalues):
        ds = xr.Dataset({"pvalue": (("variable", "x"), [pvalues])})
        return ds.chunk(x=1) if lazy else ds

    results = xr.DataTree.from_dict({"a": node(0.01), "b/c": node(0.02, np.nan, 0.3)})
    with forbid_compute():
        together, apart = xst.adjust_pvalues(results), xst.adjust_pvalues(results, "x")
    (together,) = dask.compute(together)
    assert_allclose(together["a"].pvalue_adjusted, [[0.03]])
    assert_allclose(together["b/c"].pvalue_adjusted, [[0.03, np.nan, 0.3]])
    assert_allclose(apart["b/c"].pvalue_adjusted, [[0.04, np.nan, 0.3]])
    assert "pvalue_adjusted" not in results["a"]


def test_coefficients_keep_what_is_known_of_each_field():
    ds = xr.Dataset({"air": GLOBE, "sea": FIELD.where(FIELD.lon > 50), "none": np.nan * FIELD})
    with forbid_compute():
        coefficients = ds.chunk().sphere.harmonics(1)
    first = coefficients.isel(member=0).compute()
    assert first.status.values.tolist() == [0, 0, xst.Status.EMPTY]
    assert (first.mask_id != 0).values.tolist() == [False, True, True]
    found, expected = (obj.sphere.cusum(lmax=1, n_resamples=19) for obj in (coefficients, ds))
    assert_allclose(found.pvalue, expected.pvalue)
    assert_array_equal(found.status, expected.status)


def test_series_on_staggered_grids_are_refused():
    ds = xr.Dataset({"T2": FIELD, "U": FIELD.rename(lon="lon_stag")})
    with pytest.raises(ValueError, match=r"\['T2'\] on \(lat, lon, time\); \['U'\] on"):
        ds.series.trend()


@pytest.mark.parametrize("name", ["lattice.normality replicates", "lattice.cusum replicates"])
def test_a_static_field_beside_replicates_is_listed(name):
    data, call = METHODS[name]
    result = call(xr.Dataset({"tas": data, "orog": data[0, 0].reset_coords(drop=True)}).chunk())
    assert result.attrs["left_out"] == "orog (no dimension time)"
