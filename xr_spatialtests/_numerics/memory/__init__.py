"""Fractionally integrated ARMA series: their spectra, simulation and estimation."""
