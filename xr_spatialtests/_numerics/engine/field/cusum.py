"""The published CUSUM test, and the tests of its summed series and of the degrees."""

from dataclasses import replace

import numpy as np

from xr_spatialtests._numerics import published_cusum as published
from xr_spatialtests._numerics.engine.breaks import breaks_of
from xr_spatialtests._numerics.engine.field.breaks import search_field
from xr_spatialtests._numerics.engine.field.coefficients import Coefficients
from xr_spatialtests._numerics.engine.field.degrees import Degrees
from xr_spatialtests._numerics.engine.field.flips import Resampling
from xr_spatialtests._numerics.engine.field.results import FieldCusum
from xr_spatialtests._numerics.engine.field.search import FieldSearch
from xr_spatialtests._numerics.engine.question import Question
from xr_spatialtests._numerics.status import Status


def _as_published(
    field: Coefficients, bandwidth: int, functional: published.Functional
) -> FieldCusum | Status:
    """Return the paper's process, statistic and p-value."""
    residuals = (field.residuals / field.modes.unit.max())[:, field.present].T
    if np.isnan(path := published.process(residuals, bandwidth)).any():
        return Status.NON_POSITIVE_VARIANCE
    statistic, process = published.statistic(path, functional), np.full(len(field.present), np.nan)
    process[field.present] = path
    # The limit is a Brownian bridge, which further terms in the mean would bend.
    is_bridge = not field.steps.null_span.rank.any()
    return FieldCusum(
        statistic=statistic,
        process=process,
        peak_index=int(np.nanargmax(np.abs(process))),
        pvalue_isotropic=published.pvalue(statistic, functional) if is_bridge else None,
    )


def _with_summed_series(
    result: FieldCusum, field: Coefficients, level: float, functional: published.Functional
) -> FieldCusum:
    """Add the test of the sum of the modes, as that of any series."""
    summed = field.series(np.ones(len(field.degree)))
    if np.abs(summed.residuals).max() * summed.unit[0] <= field.floor:
        return replace(result, pvalue_summed=1.0)
    own = breaks_of(summed, Question(), level)
    # The statistic stands to its threshold as the summed series' own does.
    ratio = (own.threshold / own.statistic).item() ** (2 if functional == "cvm" else 1)
    alone = Degrees(field.steps, summed.residuals, np.zeros(1, int))
    return replace(
        result,
        pvalue_summed=own.pvalue.item(),
        threshold=result.statistic * ratio,
        effective_steps=alone.effective_steps(
            FieldSearch(alone, Question(), None).weights.mean(axis=1)
        )[0],
    )


@np.errstate(all="ignore")
def infer_cusum(
    field: Coefficients, resampling: Resampling, bandwidth: int, functional: published.Functional
) -> FieldCusum | Status:
    """Return the published CUSUM, and test its summed series and each degree for a change.

    Either may find the change, so Bonferroni's rule doubles the smaller p-value. For a field of one
    mode they are the same test.
    """
    result = field.status or _as_published(field, bandwidth, functional)
    if isinstance(result, Status) or not resampling.n_resamples:
        return result
    searched = search_field(field, resampling, Question())
    if isinstance(searched, Status):
        return searched
    result, degrees = (
        _with_summed_series(result, field, resampling.level, functional),
        searched.test,
    )
    smallest = np.nanmin(np.r_[result.pvalue_summed, degrees.pvalue_by_degree])
    return replace(
        result,
        pvalue=min(1.0, smallest * (1 if field.is_series else 2)),
        pvalue_by_degree=degrees.pvalue_by_degree,
        detectable=degrees.detectable,
        detectable_limit=degrees.detectable_limit,
        control_share=degrees.control_share,
    ).with_verdict(resampling.level)
