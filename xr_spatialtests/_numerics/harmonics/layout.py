"""Where a global grid's cells lie and what they weigh, in one of three layouts with one interface.

``shape`` is that of a stored map, and a block is one slice of each of its axes. Up to
``exact_lmax`` the weighted sums are the coefficients, with no correction.
"""

from xr_spatialtests._numerics.harmonics.rectilinear import Rectilinear
from xr_spatialtests._numerics.harmonics.rings import Rings
from xr_spatialtests._numerics.harmonics.scattered import Scattered

Layout = Rectilinear | Rings | Scattered
