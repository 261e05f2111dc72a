"""The tests of a field's mean: those of a series, added over the coefficients of each degree.

The manual's page "Tests of a field" (``docs/methods/fields.md``) derives the method. Equations F1,
F2 and so on are that page's, and plain numbers are those of "Tests along time".

=====================  ===========================================================
The model              ``coefficients``, ``degrees``
The weights            ``noise``
Scores                 ``scores``
The statistic's law    ``flips``
The shape and dates    ``support``, ``search``
The tests              ``regression``, ``breaks``, ``difference``, ``cusum``
=====================  ===========================================================

A mode is one coefficient of the field. Arrays have the modes or the degrees first and the noise
models last, except for whitened values, whose models come first for the sake of matrix products.
"""

from xr_spatialtests._numerics.engine.field.breaks import infer_breaks
from xr_spatialtests._numerics.engine.field.coefficients import Coefficients
from xr_spatialtests._numerics.engine.field.cusum import infer_cusum
from xr_spatialtests._numerics.engine.field.difference import infer_difference
from xr_spatialtests._numerics.engine.field.flips import Resampling
from xr_spatialtests._numerics.engine.field.regression import infer_regression, infer_trend

__all__ = [
    "Coefficients",
    "Resampling",
    "infer_breaks",
    "infer_cusum",
    "infer_difference",
    "infer_regression",
    "infer_trend",
]
