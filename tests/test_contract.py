"""What every method promises. CONTRIBUTING.md words the seven promises that head the parts."""

import inspect
import math
import random
import zlib
from functools import cache

import dask
import dask.array
import numpy as np
import pint
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.laziness import forbid_compute
from tests.methods import (
    DEPARTURES,
    ENGINES,
    MEMBERS,
    METHODS,
    assert_same,
    saved_and_reopened,
    unevenly_chunked,
)
from tests.report.cases import batch_of

pytestmark = pytest.mark.parametrize("name", METHODS)


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@cache
def in_memory(name):
    """Return the result of the accessor, which must leave its input alone."""
    data, call = METHODS[name]
    given = data.copy(deep=True)
    given.values.flags.writeable = False
    accessor, method = name.split()[0].split(".")
    first, *others = getattr(call, "operands", lambda da: [da])(given)
    bound = getattr(getattr(first, accessor), method)
    assert "obj" not in inspect.signature(bound).parameters
    result = bound(*others, **getattr(call, "keywords", {}))
    xr.testing.assert_identical(given, data)
    assert result.pvalue.notnull().all()
    return result


@cache
def lazy(name):
    data, call = METHODS[name]
    with forbid_compute():
        return call(unevenly_chunked(data))


def first_member(name):
    return METHODS[name].data.isel(member=[0])


def assert_same_pvalues(found, expected):
    """Compare p-values by their labels, which include the cell's where each has a test."""
    found, expected = (
        da.assign_coords(lon=da.lon % 360) if "lon" in da.dims else da
        for da in (found.pvalue, expected.pvalue)
    )
    assert found.sizes == expected.sizes
    assert_allclose(found.reindex_like(expected).transpose(*expected.dims), expected, rtol=1e-5)


# 1. Lazy


def test_lazy_with_uneven_chunks_everywhere(name):
    assert all(dask.is_dask_collection(da) for da in lazy(name).values())
    # dask.compute loses a variable that also feeds another, where Dataset.compute does not.
    (found,) = dask.compute(lazy(name), scheduler="threads")
    assert_same(found, in_memory(name))


def rolled(da, rng):
    dim = rng.choice([dim for dim in da.dims if dim != "time"])
    return da.roll({dim: rng.randrange(1, 9)}, roll_coords=True)


def sorted_somehow(da, rng):
    return da.sortby(rng.choice(da.dims), ascending=rng.random() < 0.3)


def rechunked(da, rng):
    return da.chunk({dim: rng.randint(-(-size // 2), size) for dim, size in da.sizes.items()})


def transposed(da, rng):
    return da.transpose(*rng.sample(da.dims, da.ndim))


def stacked(da, rng):
    return da if "run" in da.dims else da.expand_dims(model=["m"]).stack(run=["model", "member"])


def test_any_chain_of_ordinary_steps_comes_before(name):
    data, call = METHODS[name]
    rng = random.Random(name)
    steps = rng.choices([rolled, sorted_somehow, rechunked, transposed, stacked], k=5)
    da = rechunked(data, rng).sel(member=["c", "a"])
    for step in steps:
        da = step(da, rng)
    with forbid_compute():
        result = call(da)
    pvalue = result[["pvalue"]].compute()
    pvalue = pvalue.unstack("run").squeeze("model") if stacked in steps else pvalue
    assert_same_pvalues(pvalue, in_memory(name).sel(member=["c", "a"]))


def test_no_task_gathers_a_field_that_is_chunked_for_its_series(name):
    one, call = METHODS[name].data.isel(member=0, drop=True), METHODS[name].call
    shape = (2**23 // one.size, *one.shape)
    values = dask.array.zeros(shape, chunks=(-1, *(-(-size // 3) for size in one.shape)))
    with forbid_compute():
        result = call(xr.DataArray(values, one.coords, ("member", *one.dims)))
    arrays = [layer.collection_annotations for layer in result.pvalue.data.dask.layers.values()]
    assert max(math.prod(each["chunksize"]) for each in arrays if each) < values.size / 2


def test_a_file_opened_without_chunks_is_streamed(name, tmp_path, monkeypatch):
    """The file has dates beside its index, as NEMO's have."""
    from xarray.backends.netCDF4_ import NetCDF4ArrayWrapper

    data, call = METHODS[name]
    dim = "time" if "time" in data.dims else "member"
    dates = xr.date_range("1950", periods=data.sizes[dim], freq="YS", calendar="360_day")
    data.assign_coords(time_centered=(dim, dates.to_numpy())).to_netcdf(tmp_path / "field.nc")
    read, sizes = NetCDF4ArrayWrapper._getitem, []

    def counting(self, key):
        values = read(self, key)
        sizes.append(np.size(values))
        return values

    monkeypatch.setattr("xr_spatialtests._labelled.dispatch._STREAM_BYTES", data.nbytes // 3)
    with xr.open_dataarray(tmp_path / "field.nc") as stored:
        monkeypatch.setattr(NetCDF4ArrayWrapper, "_getitem", counting)
        result = call(stored)
    assert not dask.is_dask_collection(result)
    assert data.size // 9 < max(sizes) <= data.size // 3
    assert_same(result.drop_vars("time_centered", errors="ignore"), in_memory(name))


# 2. Broadcasts


def test_each_field_of_a_dataset_in_a_tree_is_tested_once_or_listed(name):
    data, call = METHODS[name]
    ds = xr.Dataset(
        {
            "tas": data[:2],
            "psl": (2 * data.isel(member=2, drop=True)).assign_attrs(units="Pa"),
            "quality": (data[:2] > 0).assign_attrs(flag_values=[0, 1]),
            "lat_bnds": (("lat", "bnds"), np.zeros((data.sizes["lat"], 2))),
            "crs": ((), 0, {"grid_mapping_name": "latitude_longitude"}),
        }
    )
    tree = call(xr.DataTree.from_dict({"run": ds}))
    result = tree["run"].to_dataset().drop_vars("crs", errors="ignore")
    assert result["variable"].values.tolist() == ["tas", "psl"]
    assert result.attrs["left_out"] == "quality (a flag variable)"
    assert {da.dims[0] for da in result.values()} == {"variable"}
    assert_same(result.sel(variable="tas", drop=True), in_memory(name).isel(member=[0, 1]))
    psl = result.sel(variable="psl")
    assert_same_pvalues(psl.isel(member=0), in_memory(name).isel(member=2))
    assert psl.pvalue.isel(member=1).isnull().all()
    assert (psl.status.isel(member=1) == xst.Status.NOT_APPLICABLE).all()
    assert "quality" in xst.summary(result)


@pytest.mark.parametrize("chunked", [False, True])
def test_an_empty_batch_gives_an_empty_result(name, chunked):
    none = METHODS[name].data[:0]
    pvalue = METHODS[name].call(none.chunk() if chunked else none).pvalue
    assert pvalue.compute().sizes == in_memory(name).pvalue.isel(member=[]).sizes


# 3. A plain Dataset


def test_the_result_is_labelled(name):
    result = in_memory(name)
    assert type(result) is xr.Dataset
    assert result.attrs["method"] == name.split()[0]
    for da in result.values():
        assert da.attrs["long_name"]
        assert da.dtype.kind == "M" or registry().Unit(da.attrs["units"]) is not None
    assert len(result.status.flag_values) == len(result.status.flag_meanings.split())


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The (data type|codec)")
def test_the_lazy_result_saves_as_it_is(name, tmp_path):
    # Each method meets one engine, and test_saving.py takes the hard labels through all.
    engine = ENGINES[zlib.crc32(name.encode()) % len(ENGINES)]
    reopened = saved_and_reopened(lazy(name), engine, tmp_path)
    assert_same(reopened, in_memory(name))
    assert xst.summary(reopened) == xst.summary(in_memory(name))


def words_in(figure):
    """Return the titles, the axes' labels and the legends of a figure, which must hold data."""
    assert figure.axes[0].has_data()
    assert all(ax.get_ylabel() for ax in figure.axes)
    assert all(ax.get_xlabel() or ax.get_label() == "<colorbar>" for ax in figure.axes)
    labels = [(ax.get_title(), ax.get_xlabel(), ax.get_ylabel()) for ax in figure.axes]
    return figure.get_suptitle(), labels, [ax.get_legend_handles_labels()[1] for ax in figure.axes]


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The (data type|codec)")
def test_a_reopened_result_gives_the_same_summary_and_figure(name, tmp_path):
    # A batch is only tabulated, so take single slices, without a finding and with one.
    pair = batch_of(name).isel(member=[0, 1])
    summaries = [xst.summary(pair.isel(member=member)) for member in (0, 1)]
    words = words_in(xst.plot(pair.isel(member=1)))
    assert r"\$\air\$" in words[0]
    for engine in ("netcdf4", "zarr"):
        reopened = saved_and_reopened(pair, engine, tmp_path / engine)
        assert [xst.summary(reopened.isel(member=member)) for member in (0, 1)] == summaries
        assert words_in(xst.plot(reopened.isel(member=1))) == words


# 4. Repeatable. The tests of laziness cover chunks and schedulers.


def test_a_slice_gives_alone_what_it_gives_in_a_batch(name):
    data, call = METHODS[name]
    assert in_memory(name).member.values.tolist() == MEMBERS
    assert_same(call(data.sel(member="b")), in_memory(name).sel(member="b"))


# 5. Honest


def test_a_bad_argument_is_refused_by_name_before_any_data_is_read(name):
    data, call = METHODS[name]
    chunked, unnamed = data.chunk(), []
    for argument in list(inspect.signature(call).parameters)[1:]:
        try:
            with forbid_compute():
                call(chunked, **{argument: 1j})
            message = "accepted"
        except (TypeError, ValueError) as error:
            message = str(error)
        if argument not in message:
            unnamed.append(f"{argument}: {message}")
    assert not unnamed


def test_complex_numbers_are_refused(name):
    data, call = METHODS[name]
    with pytest.raises(TypeError, match="only real numbers"):
        call(data.astype(complex))


def test_an_untestable_slice_is_nan_and_leaves_its_neighbours_alone(name):
    data, call = METHODS[name]
    spoilt = data.isel(member=[0, 1, 1, 1]).drop_vars("member").copy()
    spoilt[1], spoilt[2], spoilt[3, 3:7] = np.nan, 288.1, np.inf
    result = call(spoilt.chunk(lat=25))[["pvalue", "status"]].compute()
    assert result.pvalue[1:].isnull().all()
    for member, status in enumerate(["EMPTY", "CONSTANT", "INFINITE_VALUES"], start=1):
        assert (result.status[member] == xst.Status[status]).all()
    assert_same_pvalues(result.isel(member=0), in_memory(name).isel(member=0))


# 6. Never blind


def test_a_departure_does_not_hide_by_growing(name):
    data, call = METHODS[name].data.isel(member=0, drop=True), METHODS[name].call
    sizes = xr.DataArray([5, 100, 1e4], dims="member") * data.std()
    result = call(data + sizes * (DEPARTURES.get(name) or DEPARTURES[name.split()[0]])(data))
    found = result.pvalue <= 0.05
    inconclusive = result.status == xst.Status.INCONCLUSIVE
    # A departure may lie in some degrees only, but it lies in every cell.
    found, inconclusive = (da.any(set(da.dims) & {"degree"}) for da in (found, inconclusive))
    assert found.any()
    assert (found | inconclusive)[1:].all()


# 7. Indifferent to storage


def from_the_date_line(da):
    return da.assign_coords(lon=(da.lon + 180) % 360 - 180)


def as_quantity(da):
    return da.drop_attrs(deep=False).copy(data=registry().Quantity(da.values, "degC"))


STORAGE = {
    "transposed, big-endian, masked, no name": lambda da: da.copy(
        data=np.ma.masked_invalid(da.values.astype(">f8"))
    ).T.rename(None),
    "descending axes, quantity": lambda da: as_quantity((da - 273.15)[..., ::-1, ::-1]),
    "longitude from -180, extreme small unit": lambda da: from_the_date_line(1e-300 * da),
    "the same sorted, extreme large unit": lambda da: from_the_date_line(1e300 * da).sortby("lon"),
}


@pytest.mark.parametrize("change", STORAGE)
def test_storage_leaves_pvalues_unchanged(name, change):
    found = METHODS[name].call(STORAGE[change](first_member(name)))
    assert_same_pvalues(found, in_memory(name).isel(member=[0]))


def test_narrow_types_match_the_same_values_in_float64(name):
    data, call = first_member(name), METHODS[name].call
    whole = np.rint(128 + 20 * (data - data.mean()) / data.std())
    expected = call(whole)
    for narrow in whole.astype("u1"), (whole + 1e5).astype(">f4"):
        assert_same_pvalues(call(narrow), expected)


@cache
def registry():
    return pint.UnitRegistry()
