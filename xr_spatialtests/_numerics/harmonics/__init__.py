"""The real spherical-harmonic transform, as partial sums over any block of cells."""
