"""What the tuned constants of the change tests buy, each against the test without it."""

from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

import numpy as np

from benchmarks.evidence import _sphere as models
from benchmarks.evidence._sphere import SHAPES, STEP
from benchmarks.evidence.breaks import random_pattern, test
from benchmarks.tables import Table, rate
from xr_spatialtests._numerics.change import noise, selection, spread, statistic


def tables(replicates):
    loud = np.where(STEP < 18, 3, 1)[:, None]
    one = models.arma(73, 0, ar=0.3, innovation_variance=1)
    faint = "A step of 1 s.d. at half", random_pattern(SHAPES["Step at half"], 1, lmax=0), test
    red = "No change, AR(1) 0.97", models.arma(73, 0, ar=0.97), test
    red_field = (
        'No change in nine series of AR(1) 0.97, `null=1, change="slope"`',
        models.arma(73, 2, ar=0.97),
        partial(test, null=1, change="slope"),
    )
    hidden = (
        "A step of 2 s.d., after a noisy first quarter",
        models.with_mean(lambda **draw: one(**draw) * loud, lambda *_: 2.0 * (STEP >= 45)[:, None]),
        test,
    )
    studies = {
        "The handicap of the other kinds": (faint, patch.object(statistic, "_HANDICAP", 0)),
        "The prior on the date": (faint, patch.object(statistic, "date_prior", lambda d, _: 0 * d)),
        "The margin of a clear change": (red, patch.object(selection, "_MARGIN", 0)),
        "Caution near a unit root": (red_field, patch.object(noise, "_NEAR_UNIT_ROOT", 1)),
        "Weights that follow the variance": (hidden, patch.object(spread, "_PRICE", 1e9)),
    }
    rows = []
    for name, ((case, draw, call), without) in studies.items():
        row = {"Constant": name, "Record": case}
        for column, context in (("With", nullcontext()), ("Without", without)):
            with context:
                row[column] = rate(models.run(draw, call, replicates).pvalue <= 0.05)
        rows.append(row)
    method = (
        "Per cent rejected at 5%; one series unless said, N = 73, "
        f"the same {replicates} replicates."
    )
    yield Table("Changes: the constants", method, rows)
