"""What every method promises."""

import inspect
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
from tests.methods import MEMBERS, METHODS, assert_same, unevenly_chunked

pytestmark = pytest.mark.parametrize("name", METHODS)


@cache
def in_memory(name):
    data, call = METHODS[name]
    result = call(data)
    assert result.pvalue.notnull().all()
    return result


def assert_same_pvalues(found, expected):
    assert_allclose(found.pvalue.transpose(*expected.pvalue.dims), expected.pvalue, rtol=1e-5)


def test_the_accessor_is_the_function(name):
    data, call = METHODS[name]
    accessor, method = name.split()[0].split(".")
    bound = getattr(getattr(data, accessor), method)
    xr.testing.assert_identical(bound(**getattr(call, "keywords", {})), in_memory(name))
    assert "obj" not in inspect.signature(bound).parameters


@pytest.mark.parametrize("scheduler", ["threads", "synchronous"])
def test_lazy_with_uneven_chunks_everywhere(name, scheduler):
    data, call = METHODS[name]
    with forbid_compute():
        result = call(unevenly_chunked(data))
    assert all(dask.is_dask_collection(da) for da in result.values())
    assert_same(result.compute(scheduler=scheduler), in_memory(name))


def test_a_slice_gives_alone_what_it_gives_in_a_batch(name):
    data, call = METHODS[name]
    assert in_memory(name).member.values.tolist() == MEMBERS
    assert_same(call(data.sel(member="b")), in_memory(name).sel(member="b"))


@pytest.mark.parametrize("lazy", [False, True])
def test_a_dataset_gains_a_leading_variable(name, lazy, tmp_path):
    data, call = METHODS[name]
    ds = xr.Dataset(
        {
            "tas": data,
            "psl": (2 * data).assign_attrs(units="Pa"),
            "lat_bnds": (("lat", "bnds"), np.zeros((data.sizes["lat"], 2))),
            "crs": 0,
        }
    )
    with forbid_compute():
        result = call(ds.chunk(member=2) if lazy else ds)
    assert result["variable"].values.tolist() == ["tas", "psl"]
    assert {da.dims[0] for da in result.values()} == {"variable"}
    assert_same(result.sel(variable="tas", drop=True), in_memory(name))
    assert_same_pvalues(result.sel(variable="psl"), in_memory(name))
    result.to_netcdf(tmp_path / "result.nc")


def test_the_result_is_labelled(name):
    result = in_memory(name)
    assert type(result) is xr.Dataset
    assert result.attrs["method"] == name.split()[0]
    for da in result.values():
        assert da.attrs["long_name"]
        assert da.dtype.kind == "M" or da.attrs["units"]
    assert len(result.status.flag_values) == len(result.status.flag_meanings.split())


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")
@pytest.mark.parametrize("engine", ["netcdf4", "zarr"])
def test_the_result_saves_as_it_is(name, engine, tmp_path):
    data, call = METHODS[name]
    result, path = call(unevenly_chunked(data)), tmp_path / "result"
    result.to_zarr(path) if engine == "zarr" else result.to_netcdf(path)
    reopened = xr.load_dataset(path, engine=engine)
    assert_same(reopened, in_memory(name))
    assert xst.summary(reopened) == xst.summary(in_memory(name))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("value", "status"),
    [
        (np.nan, xst.Status.EMPTY),
        (288.1, xst.Status.CONSTANT),
        (np.inf, xst.Status.INFINITE_VALUES),
    ],
)
def test_an_untestable_slice_is_nan_and_leaves_its_neighbours_alone(name, value, status, lazy):
    data, call = METHODS[name]
    spoilt = data.copy()
    spoilt[(1, 3, 3) if np.isinf(value) else 1] = value
    result = call(spoilt.chunk(lat=25) if lazy else spoilt).compute()
    assert result.pvalue[1].isnull().all()
    assert (result.status[1] == status).all()
    assert_same(result.isel(member=[0, 2]), in_memory(name).isel(member=[0, 2]))


def test_the_input_is_left_as_it_was(name):
    data, call = METHODS[name]
    given = data.copy(deep=True)
    given.values.flags.writeable = False
    call(given)
    xr.testing.assert_identical(given, data)


STORAGE = {
    "transposed": lambda da: da.transpose(*da.dims[::-1]),
    "descending latitude": lambda da: da.isel(lat=slice(None, None, -1)),
    "descending longitude": lambda da: da.isel(lon=slice(None, None, -1)),
    "longitude from -180": lambda da: da.assign_coords(lon=(da.lon + 180) % 360 - 180),
    "the same, sorted": lambda da: da.assign_coords(lon=(da.lon + 180) % 360 - 180).sortby("lon"),
    "big-endian": lambda da: da.astype(">f8"),
    "masked array": lambda da: da.copy(data=np.ma.masked_invalid(da.values)),
    "Celsius": lambda da: (da - 273.15).assign_attrs(units="degrees_C"),
    "Fahrenheit": lambda da: (1.8 * da - 459.67).assign_attrs(units="degF"),
    "tiny unit": lambda da: (1e-30 * da).assign_attrs(units="m of water equivalent"),
    "huge unit": lambda da: (1e30 * da).assign_attrs(units="mb"),
}


@pytest.mark.parametrize("change", STORAGE)
def test_storage_leaves_pvalues_unchanged(name, change):
    data, call = METHODS[name]
    assert_same_pvalues(call(STORAGE[change](data)), in_memory(name))


@pytest.mark.parametrize(("dtype", "offset"), [("<f4", 1e5), (">f4", 1e5), ("i2", 0), ("u1", 128)])
def test_narrow_types_match_the_same_values_in_float64(name, dtype, offset):
    data, call = METHODS[name]
    narrow = (offset + 20 * (data - data.mean()) / data.std()).astype(dtype)
    assert_same_pvalues(call(narrow), call(narrow.astype(float)))


@pytest.mark.parametrize("nesting", ["numpy", "pint around dask", "dask around pint"])
def test_quantities_of_the_users_registry(name, nesting):
    data, call = METHODS[name]
    quantity, celsius = registry().Quantity, data.values - 273.15
    values = quantity(celsius, "degC")
    if nesting == "pint around dask":
        values = quantity(dask.array.from_array(celsius), "degC")
    elif nesting == "dask around pint":
        meta = quantity(np.empty((0,) * data.ndim), "degC")
        values = dask.array.from_array(celsius).map_blocks(quantity, "degC", meta=meta)
    with forbid_compute():
        result = call(data.drop_attrs(deep=False).copy(data=values))
    assert_same_pvalues(result, in_memory(name))
    for variable in result:
        assert result[variable].attrs.get("units") == in_memory(name)[variable].attrs.get("units")


@cache
def registry():
    return pint.UnitRegistry()


@pytest.mark.parametrize("dtype", [complex, str])
def test_complex_and_text_are_refused(name, dtype):
    data, call = METHODS[name]
    with pytest.raises(TypeError, match="only real numbers"):
        call(data.astype(dtype))


def test_a_file_opened_without_chunks_is_streamed(name, tmp_path, monkeypatch):
    from xarray.backends.netCDF4_ import NetCDF4ArrayWrapper

    data, call = METHODS[name]
    data.to_netcdf(tmp_path / "field.nc")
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
    assert_same(result, in_memory(name))
