"""The trend of each of a block of series, by either method, as the variables of a result."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from xr_spatialtests._numerics.design import Design
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._numerics.trend.coefficient import fit_coefficient
from xr_spatialtests._numerics.trend.noise import CURVE_WEIGHT_OF_RANKS, Noise, noise_models
from xr_spatialtests._numerics.trend.steps import less_cycle, less_terms
from xr_spatialtests._numerics.trend.theil_sen import theil_sen

TrendMethod = Literal["least-squares", "theil-sen"]

# With fewer, a rise of three standard deviations of the residuals is found about half the time.
MIN_EFFECTIVE_STEPS = 8


@dataclass(frozen=True, eq=False)
class TrendTest:
    """A test of the slope against ``time``. ``with_fit`` adds what the figure of a series needs."""

    time: np.ndarray
    method: TrendMethod
    noise: Noise
    level: float
    with_fit: bool = False

    def __call__(self, values: np.ndarray, design: Design) -> dict[str, np.ndarray]:
        """Test values by (series, step), with NaN for gaps."""
        if self.method == "theil-sen":
            models = noise_models(self.noise, curve_weight=CURVE_WEIGHT_OF_RANKS)
            (slope, lower, upper), test = theil_sen(values, design, self.time, models, self.level)
        else:
            test = fit_coefficient(values, design, self.time, noise=self.noise, level=self.level)
            slope = test.estimate
            lower, upper = slope - test.half_width, slope + test.half_width
        is_blind = (test.pvalue > self.level) & ~(test.effective_steps >= MIN_EFFECTIVE_STEPS)
        with np.errstate(divide="ignore", invalid="ignore"):
            statistic = test.estimate / test.stderr
        found = {
            "slope": slope,
            "slope_lower": lower,
            "slope_upper": upper,
            "statistic": statistic,
            "pvalue": test.pvalue,
            "autocorrelation": test.autocorrelation,
            "effective_steps": np.minimum(test.effective_steps, np.sum(values == values, axis=1)),
            "status": np.where(is_blind, Status.INCONCLUSIVE, test.status),
        }
        return found | self._fit(values[0], design, slope[0]) if self.with_fit else found

    def _fit(self, values: np.ndarray, design: Design, slope: float) -> dict[str, np.ndarray]:
        """Return one series less its cycle, and its fit: the line and any other terms."""
        centre = np.nanmedian if self.method == "theil-sen" else np.nanmean
        fit = values - less_terms(values[None], design, self.time)[0] + slope * self.time
        rest = values - np.nan_to_num(fit)
        cycle = rest - np.nanmean(rest) - less_cycle(rest[None], design)[0]
        return {"observed": (values - cycle)[None], "fit": (fit + centre(rest - cycle))[None]}
