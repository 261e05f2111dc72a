"""What the results of all the tests of one known column have in common."""

from dataclasses import dataclass

import numpy as np

from xr_spatialtests._labelled.variables import ResultVariable, Variables, detectable, with_interval

AUTOCORRELATION: Variables = {
    "autocorrelation": ResultVariable("lag-one autocorrelation of the residuals")
}
#: What tells whether the values suit a test of their mean, or would be better ranked.
SHAPE_OF_RESIDUALS: Variables = {
    "skewness": ResultVariable("skewness of the residuals"),
    "outlier": ResultVariable("largest residual, in robust standard deviations"),
}


@dataclass(frozen=True)
class IndexValues:
    """The indices of a lone series as they were paired with it, by (1, index, step)."""

    index_values: np.ndarray


def column_variables(name: str, size: ResultVariable, null: str, statistic: str) -> Variables:
    """Describe the estimate ``name`` with its interval, and its test.

    ``null`` words the null hypothesis, and ``statistic`` is the long name of that variable.
    """
    assert size.units is not None
    return {
        **with_interval(name, size._replace(field="estimate")),
        **detectable(size.units, size.factor),
        "statistic": ResultVariable(statistic),
        "pvalue": ResultVariable(f"two-sided p-value of {null}"),
        "pvalue_independent": ResultVariable(f"p-value of {null}, if the steps were independent"),
        "effective_steps": ResultVariable("effective number of independent time steps"),
    }
