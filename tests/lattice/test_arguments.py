"""A bad argument raises at the call, before anything is computed, and says what is wrong."""

import dask.array
import numpy as np
import pint
import pytest
import xarray as xr

import xr_spatialtests as xst
from tests.lattice.methods import METHODS, every_method
from tests.laziness import forbid_compute

FIELD = xst.simulate.blurred_field((20, 24), 0).chunk(x=10)


@pytest.fixture(autouse=True)
def nothing_is_computed():
    with forbid_compute():
        yield


@pytest.mark.parametrize(
    ("name", "options", "error", "message"),
    [
        ("normality", {"kernel": "parzen"}, ValueError, "Use one of 'truncated'"),
        ("normality", {"estimator": "moment"}, ValueError, "Use one of 'power'"),
        ("normality", {"bandwidth": "best"}, ValueError, "Use one of 'auto'"),
        ("normality", {"bandwidth": -1}, ValueError, "does not fit"),
        ("normality", {"bandwidth": np.nan}, ValueError, "does not fit"),
        ("normality", {"bandwidth": 500}, ValueError, "does not fit"),
        ("normality", {"bandwidth": [1, 2, 3]}, ValueError, "one for each of the dimensions"),
        ("normality", {"bandwidth": None}, TypeError, "numbers of cells"),
        ("mosum", {"window": 21}, ValueError, "larger than the lattice.*up to 20"),
        ("mosum", {"window": 1.5}, ValueError, "larger than the lattice"),
        ("mosum", {"window": 1.0}, ValueError, "cannot move"),
        ("mosum", {"window": 0.01}, ValueError, "no whole cell"),
        ("mosum", {"window": np.nan}, ValueError, "no whole cell"),
        ("mosum", {"window": "5"}, TypeError, "not understood"),
        ("mosum", {"integral": "riemann"}, ValueError, "Use one of 'window'"),
        ("mosum", {"null": 1}, ValueError, "inside the null model"),
        (
            "mosum",
            {"f1": lambda x: np.sin(np.pi * x / 4), "window": 8},
            ValueError,
            "windows cancel f1",
        ),
        ("cusum", {"f1": lambda: 1.0}, ValueError, "inside the null model"),
        ("cusum", {"f1": lambda x: 3 * x, "null": [lambda x: x]}, ValueError, "inside the null"),
        ("cusum", {"f1": lambda lon: lon}, ValueError, "named after the lattice's dimensions"),
        ("cusum", {"f1": lambda x: np.ones(3)}, ValueError, "returned the shape"),
        ("cusum", {"f1": lambda x: x * np.nan}, ValueError, "missing in every cell"),
        ("cusum", {"f1": FIELD.x[:5]}, ValueError, "does not cover"),
        ("cusum", {"f1": FIELD.expand_dims(z=2)}, ValueError, r"varies along \['z'\]"),
        ("cusum", {"f1": np.ones((24, 20))}, ValueError, "the map's is {'y': 20, 'x': 24}"),
        ("cusum", {"f1": 3.0}, TypeError, "DataArray or a function"),
        ("cusum", {"f1": "z"}, ValueError, r"coordinates \['y', 'x'\]"),
        ("cusum", {"f1": "x+y"}, ValueError, "product of whole powers"),
        ("cusum", {"f1": "x**0.5"}, ValueError, "product of whole powers"),
        ("cusum", {"f1": "x*"}, ValueError, "product of whole powers"),
        ("cusum", {"f1": "print(x)"}, ValueError, "product of whole powers"),
        ("cusum", {"f1": np.full((20, 24), "A")}, ValueError, "factor with 1 labels"),
        ("cusum", {"f1": FIELD.x.astype(str), "alternative": "less"}, ValueError, "24 levels"),
        ("cusum", {"law": "limit"}, ValueError, "errors='independent'"),
        ("mosum", {"law": "limit", "errors": "independent"}, ValueError, "stieltjes"),
        ("cusum", {"f1": None}, TypeError, "use scan"),
        ("cusum", {"null": -1}, ValueError, "at least 0"),
        ("cusum", {"null": 1.5}, TypeError, "must be an integer"),
        ("cusum", {"errors": "iid"}, ValueError, "Use one of 'correlated'"),
        ("cusum", {"alternative": "both"}, ValueError, "Use one of 'two-sided'"),
        ("scan", {"n_resamples": 10**7}, ValueError, "past the limit"),
        ("scan", {"seed": None}, TypeError, "must be an integer"),
        ("partial_sums", {"functional": "ad"}, ValueError, "Use one of 'ks'"),
        ("trend_order", {"max_degree": 50}, ValueError, "past the limit"),
        ("trend_order", {"level": 5}, ValueError, "not a probability"),
    ],
)
def test_bad_options(name, options, error, message):
    with pytest.raises(error, match=message):
        METHODS[name](FIELD, **options)


BAD_LATTICES = {
    "no cells": FIELD.sel(x=slice(9, 0)),
    "only 2 cells|too many for 2 cells": FIELD[:1, :2],
    "repeats the value 0": FIELD.assign_coords(x=np.arange(24) // 2),
    "has missing values": FIELD.assign_coords(x=FIELD.x.where(FIELD.x > 0)),
    "Pass dims=": FIELD.rename(x="a", y="b").expand_dims(c=2),
    "unstack": FIELD.stack(point=["x", "y"]),
    "unstructured or HEALPix": xr.DataArray(np.arange(48.0), dims="cell"),
    "past the limit": xr.DataArray(dask.array.zeros((2**21, 2**21), chunks=-1), dims=["y", "x"]),
}


@every_method
@pytest.mark.parametrize("message", BAD_LATTICES)
def test_bad_lattices(method, message):
    with pytest.raises(ValueError, match=message):
        method(BAD_LATTICES[message])


@pytest.mark.parametrize("dims", ["z", ["x", "x"], []])
def test_bad_dims(dims):
    with pytest.raises(ValueError, match=r"among \['y', 'x'\]"):
        FIELD.lattice.normality(dims)


def test_a_map_too_large_to_simulate():
    field = xr.DataArray(dask.array.zeros((4096, 4096)), dims=["y", "x"])
    with pytest.raises(ValueError, match=r"simulates whole maps.*coarsen"):
        field.lattice.scan()


def test_a_window_in_the_wrong_unit():
    window = 3 * pint.UnitRegistry().km
    with pytest.raises(ValueError, match="has no such unit"):
        FIELD.lattice.scan(window=window)
    with pytest.raises(ValueError, match="cannot be converted to 'degree'"):
        FIELD.rename(y="lat", x="lon").lattice.scan(window=window)
