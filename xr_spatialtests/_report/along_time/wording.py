"""The wording of each test along time. A new test needs one entry here."""

import xarray as xr

from xr_spatialtests._report.along_time import change_words
from xr_spatialtests._report.description import Wording
from xr_spatialtests._report.spelling import spell

_UP_OR_DOWN = ("upward", "downward")
_AVERAGED = "averaged over models of the noise after Harville (1974)"
_CAPONERA = "Caponera, Marinucci and Vidotto (2026), doi:10.1080/01621459.2026.2639148"

TREND = Wording(
    name="Trend test",
    question="is there a trend in {}?",
    claim="there is a significant {direction} trend in the {aspect}",
    sought="a trend",
    estimate="slope",
    noun="slope",
    test="the t test of the least-squares slope",
    directions=_UP_OR_DOWN,
    amend=change_words.trend,
)
BREAKS = Wording(
    name="Break test",
    question="has the mean of {} changed?",
    claim="the {aspect} has changed",
    sought="a change in the mean",
    estimate="jump",
    noun="step",
    test="the largest t over the dates (Siegmund 1985)",
    directions=_UP_OR_DOWN,
    amend=change_words.breaks,
)
CUSUM = BREAKS._replace(
    name="Spherical CUSUM test",
    claim="the field has changed",
    test=_CAPONERA,
    amend=change_words.cusum,
)
COMPARE = Wording(
    name="Comparison",
    question="does the mean of {} differ from the other record's?",
    claim="the two records differ in the {aspect}",
    sought="a difference between the records",
    estimate="difference",
    noun="difference",
    test="the t test of Welch (1947)",
    directions=("higher", "lower"),
)
COMPOSITE = Wording(
    name="Composite",
    question="does {} differ when {term} is true?",
    claim="the mean is significantly {direction} when {on} is true",
    sought="a difference when {on} is true",
    estimate="difference",
    noun="difference",
    test="the t test of the difference between the two means",
    directions=("higher", "lower"),
)
REGRESS = Wording(
    name="Regression",
    question="does {} vary with {term}?",
    claim="there is a significant {direction} relation with {on}",
    sought="a relation with {on}",
    estimate="coefficient",
    noun="coefficient",
    test="the t test of the least-squares coefficient",
)

METHODS = {
    "series.trend": TREND,
    "series.breaks": BREAKS,
    "series.compare": COMPARE,
    "series.composite": COMPOSITE,
    "series.regress": REGRESS,
    "sphere.trend": TREND,
    "sphere.breaks": BREAKS,
    "sphere.compare": COMPARE,
    "sphere.regress": REGRESS,
    "sphere.cusum": CUSUM,
}


def _variant(wording: Wording, result: xr.Dataset) -> Wording:
    """Return the wording for the arguments that change what a method asks."""
    settings = result.attrs
    # A field's map is of its shift, and results that were stored before `jump` have no other size.
    if wording.estimate == "jump" and (
        "jump" not in result or settings["method"].startswith("sphere")
    ):
        wording = wording._replace(estimate="shift")
    if settings.get("at", "none") != "none":
        wording = wording._replace(test="the t test of a change at a known date")
    if settings.get("change") == "slope":
        return wording._replace(
            question="has the slope of {} changed?",
            claim="the slope of the {aspect} has changed",
            sought="a change in the slope",
            noun="change of slope",
            test=wording.test.replace("Siegmund 1985", "Hunter 1976; Worsley 1982"),
        )
    if "other_value" in settings:
        value = spell(settings["other_value"])
        return wording._replace(
            name="One-sample test",
            question=f"does the mean of {{}} differ from {value}?",
            claim=f"the mean is significantly {{direction}} than {value}",
            sought=f"a difference from {value}",
            test="the one-sample t test",
        )
    if settings["method"] == "series.compare":
        wording = wording._replace(
            claim="the mean is significantly {direction} than the other record's"
        )
    if settings.get("paired"):
        return wording._replace(name="Paired comparison", test="the paired t test")
    return wording


def _series_test(wording: Wording, result: xr.Dataset) -> str:
    """Name the test of a series: its statistic, and how it allows for persistence."""
    estimator, noise = result.attrs.get("estimator"), result.attrs.get("noise", "auto")
    # Releases whose results lack both variables tested otherwise, and are named for what they did.
    is_earlier = "pvalue_independent" not in result and "jump" not in result
    if is_earlier and "break_index" in result and "detectable" not in result:
        return "the likelihood ratio of Quandt (1960) under AR(1) noise, simulated"
    test = wording.test
    if estimator == "theil-sen":
        if noise == "white" and not is_earlier:
            return "the Mann–Kendall test (Mann 1945), with the slope of Sen (1968)"
        if noise == "hamed-rao":
            return (
                "the Mann–Kendall test as Hamed and Rao (1998) correct it for persistence, with "
                "the slope of Sen (1968)"
            )
        test = "the slope of Sen (1968), and the t test of the ranks"
    elif estimator == "ranks":
        test += " on the normal scores of the ranks, with the size of Hodges and Lehmann (1963)"
    elif estimator == "gls" or (is_earlier and noise != "white"):
        test = test.replace("least-squares", "generalised least-squares")
    if noise == "santer":
        return f"{test}, with the effective sample size of Santer et al. (2008)"
    if noise == "white":
        return f"{test}, taking the time steps to be independent"
    if not isinstance(noise, str):
        return f"{test}, under AR(1) noise with the given autocorrelation of {noise:g}"
    return f"{test}, {_AVERAGED}"


def _field_test(wording: Wording, result: xr.Dataset) -> str:
    if result.attrs["method"] == "sphere.cusum":
        both = ", with one p-value for its summed series and the single degrees"
        return f"the statistic of {wording.test}{both if 'pvalue_summed' in result else ''}"
    if "detectable" not in result:  # It was stored by a release that tested otherwise.
        return f"a wild bootstrap, in the setting of {_CAPONERA}"
    if result.attrs["lmax"] == 0:
        return f"the test of the area mean as one series, {_AVERAGED}"
    return "squared t statistics added over the coefficients, against sign flips after Wu (1986)"


def wording_of(result: xr.Dataset) -> Wording:
    """Return the wording of a result, with the name of the test that its settings chose."""
    method = result.attrs["method"]
    wording = _variant(METHODS[method], result)
    if result.attrs.get("estimator") == "ranks":  # Its size is no difference of means.
        claim = wording.claim.replace("the mean is", "the typical value is")
        wording = wording._replace(claim=claim, noun=f"typical {wording.noun}")
    name_test = _field_test if method.startswith("sphere") else _series_test
    return wording._replace(test=name_test(wording, result))
