"""The report of every method, by the name that its results carry."""

from xr_spatialtests._report import change, lattice, memory, series

REPORTS = change.REPORTS | memory.REPORTS | lattice.REPORTS | series.REPORTS
