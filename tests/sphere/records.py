"""The record that the tests of a field start from, without any test."""

from xr_spatialtests._fields.record import RecordOptions


def record_of(da, lmax=4, lmin=0, missing="strict", cycle=None, weights=None):
    return RecordOptions(lmin, lmax, None, None, weights, missing, cycle).record(da)
