"""The ways to give a term, and samples that form no lattice."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_spatialtests as xst
from tests.lattice import literal
from tests.laziness import forbid_compute
from xr_spatialtests._decoding.lattice import terms

RNG = np.random.default_rng(0)
FIELD = literal.noise((12, 15), gaps=0.1).assign_coords(a=np.arange(12)[::-1])
A, B = (c.values.astype(float) for c in xr.broadcast(FIELD.a, FIELD.b))
ONE, LABELS = A**0, RNG.choice(["oats", "barley", "rye", "wheat"], FIELD.shape)
MARKS = [1.0 * (name == LABELS) for name in ("oats", "rye", "wheat")]
cusum = partial(xst.lattice.cusum, errors="independent")


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("b", B),
        ("a*b", A * B),
        (" a ** 2 * b^3*a", A**3 * B**3),
        ("depth*a", np.sin(A * B) * A),
        (lambda depth, b: depth + b, np.sin(A * B) + B),
        (np.cos(A + B), np.cos(A + B)),
        (np.where(A > B, "wet", "dry"), 1.0 * (A > B)),
    ],
    ids=lambda term: term if isinstance(term, str) else type(term).__name__,
)
def test_each_kind_of_term_in_f1_and_in_null(term, values):
    field = FIELD.assign_coords(depth=(FIELD.dims, np.sin(A * B)))
    expected, weights, _ = literal.weighted_sum_test(FIELD.values, values, [ONE])
    result = cusum(field, term, dims=["b", "a"])
    slope = np.nansum(weights * FIELD.values) / np.sum(weights**2)
    assert_allclose([result.statistic, result.coefficient], [expected["statistic"], slope])
    expected, *_ = literal.weighted_sum_test(FIELD.values, B * B, [ONE, values])
    assert_allclose(cusum(field, "b**2", null=term).statistic, expected["statistic"])


def test_text_along_an_axis_and_categories_are_factors():
    field = FIELD.assign_coords(a=list("LKJIHGFEDCBA"))
    expected = scipy.stats.f_oneway(*FIELD.values, nan_policy="omit").pvalue
    rows = pd.DataFrame({"row": pd.Categorical(range(12))}, pd.Index(field.a.values, name="a"))
    for term in ("a", field.a, rows.to_xarray().row):
        assert_allclose(cusum(field, term).pvalue, expected)
    assert_allclose(cusum(field, lambda a: a).pvalue, cusum(FIELD, "a").pvalue)


def test_a_term_keeps_its_name_and_unit():
    field = FIELD.assign_attrs(units="kg").assign_coords(a=FIELD.a.assign_attrs(units="m"))
    result = cusum(field, "a**2*b", null=["a", field.b, field.b**2, lambda a, b: a * b, np.cos(A)])
    assert result.attrs["term"] == "a**2*b"
    assert result.attrs["null"] == "a constant + a + b + f(b) + f(a, b) + a given term"
    assert result.coefficient.units == "kg/(m^2)"


def test_a_product_of_the_axes_of_a_large_map_is_lazy(monkeypatch):
    monkeypatch.setattr(terms, "EAGER_CELLS", 0)
    with forbid_compute():
        lazy = cusum(FIELD.chunk(a=6, b=8), "a*b**2")
    assert_allclose(lazy.statistic, cusum(FIELD, A * B**2).statistic, equal_nan=False)


def test_a_factor_gives_the_analysis_of_variance_of_statsmodels():
    smf = pytest.importorskip("statsmodels.formula.api")
    table = FIELD.to_dataframe("crop").assign(variety=LABELS.ravel(), block=(B.ravel() // 5))
    table = table.astype({"block": str, "variety": object})
    table.iloc[7, 1] = None
    trial = table.to_xarray()
    result = cusum(trial, "variety", null="block").sel(variable="crop")
    fit = smf.ols("crop ~ block + variety", table).fit()
    names = [f"variety[T.{level}]" for level in result.term.values]
    test = fit.f_test(", ".join(names))
    assert_allclose([result.statistic, result.pvalue], [test.fvalue, test.pvalue])
    assert (result.dof_numerator, result.dof, result.attrs["reference"]) == (
        3,
        fit.df_resid,
        "barley",
    )
    assert_allclose(result.coefficient, fit.params[names])
    assert_allclose(
        [result.coefficient_lower, result.coefficient_upper], fit.conf_int().loc[names].T
    )
    default = trial.crop.lattice.cusum(trial.variety.chunk(), null=trial.block)
    assert_allclose(default.pvalue_independent, test.pvalue)


def test_a_level_without_valid_cells_has_no_coefficient():
    result = cusum(
        xr.concat([FIELD.where(k != LABELS) for k in ("rye", "barley")], "z"),
        LABELS,
        dims=["a", "b"],
    )
    assert_array_equal(result.coefficient.isnull(), [[0, 1, 0], [1, 1, 1]])
    groups = [FIELD.values[(k == LABELS) & FIELD.notnull()] for k in ("oats", "rye", "wheat")]
    assert_allclose(result.pvalue[1], scipy.stats.f_oneway(*groups).pvalue)


def test_a_stack_gives_hotellings_test_of_a_factor():
    maps = xr.DataArray(RNG.standard_normal((12, *FIELD.shape)), dims=["year", "y", "x"])
    result = cusum(maps, LABELS, replicates="year")
    base = maps.values[:, LABELS == "barley"].mean(axis=1)
    gains = np.array([maps.values[:, mark > 0].mean(axis=1) - base for mark in MARKS])
    mean = gains.mean(axis=1)
    f = 12 * mean @ np.linalg.solve(np.cov(gains), mean) * 9 / (3 * 11)
    assert_allclose([result.statistic, result.pvalue], [f, scipy.stats.f.sf(f, 3, 9)])
    interval = scipy.stats.ttest_1samp(gains, 0, axis=1).confidence_interval()
    assert_allclose([result.coefficient_lower, result.coefficient_upper], interval)


X, Y = RNG.random((2, 40))
SAMPLES = xr.DataArray(RNG.standard_normal(40), {"x": ("core", X), "y": ("core", Y)}, "core")


@pytest.mark.parametrize("chunks", [None, 7])
def test_scattered_samples_give_least_squares(chunks):
    samples = SAMPLES if chunks is None else SAMPLES.copy(data=SAMPLES.chunk(chunks).data)
    plane = [X**0, X, Y]
    expected, *_ = literal.weighted_sum_test(SAMPLES.values, X * Y, plane)
    for term in ("x*y", lambda x, y: x * y, X * Y, SAMPLES.x * SAMPLES.y):
        with forbid_compute():
            result = cusum(samples, term, null=1)
        assert_allclose([result.statistic, result.n], [expected["statistic"], 40])
    order = samples.lattice.trend_order(0, errors="independent")
    assert_allclose(order.statistic, literal.f_test(SAMPLES.values, plane[:1], plane)[0])


def test_scattered_samples_give_the_partial_sums_of_their_lower_left_neighbours():
    residuals = SAMPLES.values - SAMPLES.values.mean()
    sums = ((X[:, None] >= X) & (Y[:, None] >= Y)) @ residuals / residuals.std(ddof=1) / 40**0.5
    result = SAMPLES.lattice.partial_sums(functional="cvm", errors="independent", n_resamples=0)
    assert_allclose(result.statistic, np.mean(sums**2))


def test_the_papers_design_that_is_no_product():
    # F(t, s) = t s (t + s) / 2 on the unit square: F(t, 1) = l / 6 and F(t, s) = l k / 42.
    share, k = np.arange(1, 7)[:, None] / 6, np.arange(1, 8) / 7
    t = (np.sqrt(1 + 8 * share) - 1) / 2
    s = (np.sqrt(t * t + 8 * share * k / t) - t) / 2
    field = literal.noise((6, 7)).assign_coords(t=("a", t[:, 0]), s=(("a", "b"), s))
    expected, *_ = literal.weighted_sum_test(field.values, s * s, [s**0, s, t + 0 * s])
    result = cusum(field, "s**2", null=1, dims=["t", "s"])
    assert_allclose(result.statistic, expected["statistic"])


def stieltjes_by_definition(t, s, f, ends, h):
    """Return the weights of the paper's statistic MI, and the variance that it gives their sum.

    A sample is in the window at (u, v) if u < t <= u + h and v < s <= v + h. So the moving sum has
    four mixed jumps for each sample, which count if they lie among the windows' corners.
    """

    def at_corner(u, v):
        return f(u, v) * ((ends[0] < u) & (u <= ends[1] - h) & (ends[0] < v) & (v <= ends[1] - h))

    jumps = [(-1) ** (i + j) * at_corner(t - i * h, s - j * h) for i in (0, 1) for j in (0, 1)]
    return sum(jumps), 4 * np.sum(at_corner(t, s) ** 2)


@pytest.mark.parametrize(
    ("design", "term", "tolerance"),
    [("staggered", "t*s", 1e-9), ("random", "t*s", 0.03), ("random", "values", 0.1)],
)
def test_the_stieltjes_integral_on_a_design_that_is_no_product(design, term, tolerance):
    rng = np.random.default_rng(0)
    t, s = 1 + np.argwhere(np.indices((12, 12)).sum(axis=0) % 3 == 0).T
    if design == "random":
        t, s = 12 * rng.random((2, 400))
    plane = np.column_stack([t**0, t, s])
    slopes = np.linalg.lstsq(plane, t * s)[0]
    weights, variance = stieltjes_by_definition(
        t, s, lambda u, v: u * v - slopes[0] - slopes[1] * u - slopes[2] * v, (0, 12), 6
    )
    weights -= plane @ np.linalg.lstsq(plane, weights)[0]
    values = t * s + 0.1 * rng.standard_normal(t.size)
    samples = xr.DataArray(values, {"t": ("core", t), "s": ("core", s)}, "core")
    result = samples.lattice.mosum(
        t * s if term == "values" else term,
        null=1,
        window=0.5,
        integral="stieltjes",
        errors="independent",
        law="limit",
        dims=["t", "s"],
    )
    assert_allclose(result.statistic * result.sigma, weights @ values / variance**0.5, tolerance)


@pytest.mark.filterwarnings("ignore:The MOSUM's efficiency")
def test_a_function_that_changes_between_the_samples_is_known_by_its_values():
    test = partial(SAMPLES.lattice.mosum, window=0.5, integral="stieltjes", errors="independent")
    values = (X - X.mean()) * (Y - (X * Y).mean())
    result = test(lambda x, y: (x - x.mean()) * (y - (x * y).mean()))
    assert_allclose(result.statistic, test(values).statistic, equal_nan=False)


def test_the_windows_of_listed_plots_are_those_of_their_lattice():
    listed = FIELD.stack(plot=["b", "a"]).reset_index("plot")[RNG.permutation(FIELD.size)]
    test = partial(xst.lattice.mosum, f1="a*b", errors="independent", dims=["a", "b"])
    xr.testing.assert_allclose(test(listed), test(FIELD))


def test_samples_that_repeat_need_no_lattice_for_a_slope():
    twice = xr.concat([SAMPLES, SAMPLES + RNG.standard_normal(40)], "core")
    assert_allclose(cusum(twice, "x").pvalue, scipy.stats.linregress(twice.x, twice).pvalue)
    with pytest.raises(ValueError, match="same"):
        twice.lattice.mosum("x", errors="independent")


def test_samples_across_the_date_line():
    east = SAMPLES.assign_coords(x=170 + 20 * SAMPLES.x).rename(x="lon", y="lat")
    split = east.assign_coords(lon=(east.lon + 180) % 360 - 180)
    assert_allclose(cusum(split, "lon").statistic, cusum(SAMPLES, "x").statistic)


def test_correlated_errors_need_a_lattice():
    with pytest.raises(ValueError, match=r"not a lattice.*errors='independent'"):
        SAMPLES.lattice.cusum("x")
    with pytest.raises(ValueError, match="past the limit"):
        many = pd.DataFrame(RNG.random((9000, 3)), columns=["x", "y", "z"]).to_xarray()
        many.lattice.mosum("x", errors="independent", dims=["x", "y"])
