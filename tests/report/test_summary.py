import io

import numpy as np
import pytest
import xarray as xr

import xr_spatialtests as xst
from tests.methods import GLOBE, METHODS, REGION
from tests.sphere import literal

STEP = np.arange(60)[:, None]


@pytest.mark.parametrize("name", METHODS)
def test_it_names_the_data_the_settings_and_the_source(name):
    data, call = METHODS[name]
    result = call(data.assign_attrs(long_name="air temperature"))
    one, batch = xst.summary(result.isel(member=0)), xst.summary(result)
    assert "air temperature" in one.splitlines()[0]
    assert f"level={getattr(call, 'keywords', {}).get('level', 0.05)}" in one
    assert any(year in one.splitlines()[-1] for year in ("(19", "(20"))
    assert "<table>" not in one._repr_html_()
    assert batch._repr_html_().count("<tr>") == 4


@pytest.mark.parametrize("name", METHODS)
def test_nan_is_never_a_verdict(name):
    data, call = METHODS[name]
    result = call(data.where(data.member == "a"))
    alone = xst.summary(result.sel(member="b"))
    assert alone.splitlines()[1] == "Not tested: every value is missing."
    assert "evidence" not in alone
    batch = xst.summary(result)
    assert batch.count("not tested") == 2
    assert ", where every value is missing" in batch


def test_skipped_resampling_is_no_verdict_either():
    assert "No verdict" in xst.summary(GLOBE[0].sphere.cusum(n_resamples=0))


def test_the_users_words_are_escaped():
    data = REGION.assign_attrs(long_name="<script>").assign_coords(member=["<i>a", "b&", "<img>"])
    html = xst.summary(data.rename(member="<m>").lattice.normality())._repr_html_()
    assert all(text not in html for text in ("<script>", "<i>a", "<img>", "<m>"))
    assert all(text in html for text in ("&lt;script&gt;", "b&amp;", "&lt;m&gt;"))


def test_a_break_is_dated_and_a_trend_is_called_gradual():
    stepped = xst.summary((literal.noise(60, 2) + 5 * (STEP >= 25)).sphere.breaks(n_resamples=39))
    assert "has changed" in stepped
    assert "at 1925 (95% interval: that step alone)" in stepped
    assert "gradual" not in stepped
    assert "gradual" in xst.summary(
        (literal.noise(60, 2) + STEP / 10).sphere.breaks(n_resamples=39)
    )


def test_a_caution_when_the_two_pvalues_disagree():
    result = GLOBE[0].sphere.cusum(n_resamples=19)
    for published, default, cautioned in ((0.01, 0.3, True), (0.3, 0.01, True), (0.2, 0.3, False)):
        text = xst.summary(result.assign(pvalue_isotropic=published, pvalue=default))
        assert ("disagree" in text) == cautioned


def test_a_caution_when_a_broad_misfit_passes_for_correlation():
    noise = xst.simulate.blurred_field((40, 40), blur=1)
    hill = 256 * np.exp(-((noise.x - 25) ** 2 + (noise.y - 20) ** 2) / 50)
    for field, cautioned in ((noise, False), (noise + hill, True)):
        text = xst.summary(field.lattice.partial_sums(n_resamples=39))
        assert ("broad misfit" in text) == cautioned


def test_a_caution_when_the_kernel_estimator_rejects():
    skewed = np.exp(0.2 * xst.simulate.blurred_field((60, 60), blur=0))
    for estimator in ("kernel", "power"):
        text = xst.summary(skewed.lattice.normality(estimator=estimator))
        assert ("false alarms" in text) == (estimator == "kernel")


def test_a_caution_for_low_efficiency():
    result = REGION[0].lattice.mosum(lambda lat: lat)
    assert "efficiency" not in xst.summary(result)
    assert "Low efficiency" in xst.summary(result.assign(efficiency=0.1, pvalue=0.5))


def test_verdicts_follow_the_level_and_the_adjustment():
    result = REGION.lattice.normality().assign(pvalue=("member", [0.03, 0.5, 0.9]))
    assert "0 of 3 tests reject" in xst.summary(result)
    assert "1 would unadjusted" in xst.summary(result)
    assert "1 of 3 tests reject" in xst.summary(result, level=0.1)
    assert "0 of 3 tests reject" in xst.summary(xst.adjust_pvalues(result, method="by"), level=0.1)


def test_what_is_no_result_or_from_a_later_format_is_refused():
    with pytest.raises(TypeError, match="that a test returns"):
        xst.summary(xr.Dataset())
    with pytest.raises(ValueError, match="Upgrade"):
        xst.summary(REGION.lattice.normality().assign_attrs(format_version=99))


def test_progress_counts_the_resamples_and_changes_nothing():
    bar = io.StringIO()
    with xst.progress(file=bar, leave=True):
        shown = GLOBE[0].sphere.cusum(n_resamples=77)
    assert "77/77" in bar.getvalue()
    length = bar.tell()
    xr.testing.assert_identical(GLOBE[0].sphere.cusum(n_resamples=77), shown)
    assert bar.tell() == length
