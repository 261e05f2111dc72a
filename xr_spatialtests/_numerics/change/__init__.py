"""Tests and dates of a change in the mean. Series run along the last axis."""
