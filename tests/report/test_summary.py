import io
import re

import numpy as np
import pytest
import xarray as xr

import xr_spatialtests as xst
from tests.methods import GLOBE, METHODS, REGION
from tests.report.cases import batch_of, empty_of
from tests.sphere import literal

STEP = np.arange(60)[:, None]


@pytest.mark.parametrize("name", METHODS)
def test_it_names_the_data_the_settings_and_the_source(name):
    one, batch = xst.summary(batch_of(name).isel(member=1)), xst.summary(batch_of(name))
    assert "$ <b>" in one.splitlines()[0]
    assert f"level={batch_of(name).attrs.get('level', 0.05)}" in one
    assert any(year in one.splitlines()[-1] for year in ("(19", "(20"))
    assert one.count("Caution:") <= 3
    rows = 3 * batch_of(name).sizes.get("term", 1) * batch_of(name).sizes.get("season", 1)
    assert batch._repr_html_().count("<tr>") == 1 + rows


@pytest.mark.parametrize("name", METHODS)
def test_nan_is_never_a_verdict(name):
    result = empty_of(name).isel(term=0, season=0, missing_dims="ignore")
    assert xst.summary(result).splitlines()[1] == "Not tested: every value is missing."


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
    assert "at 1925 (95% interval: 1925 to 1925)" in stepped
    assert "gradual" not in stepped
    assert "gradual" in xst.summary(
        (literal.noise(60, 2) + STEP / 10).sphere.breaks(n_resamples=39)
    )


def test_a_caution_when_the_two_pvalues_disagree():
    result = GLOBE[0].sphere.cusum(n_resamples=19)
    for published, default, cautioned in ((0.01, 0.3, True), (0.3, 0.01, True), (0.2, 0.3, False)):
        text = xst.summary(result.assign(pvalue_isotropic=published, pvalue_summed=default))
        assert ("disagree" in text) == cautioned


def test_a_field_whose_area_mean_stays_has_changed_its_pattern():
    tilt = 50 * GLOBE.std() * np.sin(np.radians(GLOBE.lat)) * (GLOBE.time >= GLOBE.time[20])
    result = (GLOBE[0] + tilt).sphere.breaks(lmax=2, n_resamples=39)
    assert xst.summary(result).splitlines()[1].startswith("The pattern has changed")
    assert re.search(
        r"K \(95% interval −[\d.]+ to \+[\d.]+\) in the area mean", xst.summary(result)
    )
    stored = result.drop_vars(["shift_lower", "shift_upper", "jump", "jump_lower", "jump_upper"])
    assert "area mean" not in xst.summary(stored)


def test_the_cusums_verdict_and_title_rest_on_its_one_pvalue():
    result = batch_of("sphere.cusum").isel(member=0)
    by_degree = result.pvalue_by_degree.copy(data=[0.5, 0.01, 0.05, 0.5])
    result = result.assign(pvalue=0.02, pvalue_summed=0.55, pvalue_by_degree=by_degree)
    lines = xst.summary(result).splitlines()
    assert lines[1] == "The field has changed (p = 0.020)."
    assert lines[2].endswith("does not show it (p = 0.55).")
    assert "degrees 1 and 2 are significant" in lines[4]
    verdict, why = xst.plot(result).axes[0].get_title().splitlines()
    assert verdict.endswith(": p = 0.020")
    assert why.endswith("this sum does not")
    # A stored result has only the sum's p-value, which single degrees must not overrule.
    stored = xst.summary(result.drop_vars("pvalue_summed").assign(pvalue=0.55))
    assert "has changed" not in stored
    assert "however, degrees 1 and 2 are significant" in stored


def test_a_volume_is_told_that_depth_was_a_batch():
    volume = REGION.rename(member="depth").assign_coords(depth=[5, 10, 20])
    assert "pass dims=['depth', 'lat', 'lon']" in xst.summary(volume.lattice.normality())
    assert "pass dims=" not in xst.summary(REGION.lattice.normality())
    assert xst.summary(volume[:1].lattice.normality()) == xst.summary(volume[0].lattice.normality())


@pytest.mark.parametrize("long_name", [("June", "July"), "a band, " * 20])
def test_a_headline_does_not_list_every_band(long_name):
    result = REGION[0].assign_attrs(long_name=long_name).lattice.normality()
    assert " tas " in xst.summary(result).splitlines()[0]


def test_the_gravest_cautions_come_first_and_are_few():
    result = batch_of("sphere.cusum").isel(member=0).assign_attrs(cycle_years_spanned=1.5)
    result = result.assign(n_suspect=2, evident_cycle=7.0, pvalue_isotropic=0.001, pvalue=0.5)
    cautions = [line for line in xst.summary(result).splitlines() if line.startswith("Caution")]
    assert [line.split()[2] for line in cautions] == ["data", "cycle", "record"]


def test_verdicts_follow_the_level_and_the_adjustment():
    result = REGION.lattice.normality().assign(pvalue=("member", [0.03, 0.5, 0.9]))
    assert "0 of 3 tests reject" in xst.summary(result)
    assert "Without that allowance, 1 would" in xst.summary(result)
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


def test_a_valid_range_that_deletes_everything_is_named():
    result = empty_of("series.trend").assign_attrs(source_valid_range="-1.8 to 45")
    assert "valid_range, -1.8 to 45, count as missing" in xst.summary(result)


def test_the_claim_never_contradicts_the_area_means_interval():
    result = batch_of("sphere.breaks").isel(member=1)
    assert (result.jump_lower > 0).any()
    assert "The mean has changed" in xst.summary(result)
    only_others = result.pvalue_by_degree.copy(data=[0.5, 0.05, 0.5])
    text = xst.summary(result.assign(pvalue_by_degree=only_others))
    assert text.splitlines()[1].startswith("The field has changed")
    assert "interval takes the date as known" in text
