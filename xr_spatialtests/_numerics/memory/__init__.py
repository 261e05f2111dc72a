"""Fractionally integrated ARMA series: their spectra, simulation and estimation.

An equation number such as (6) refers to docs/methods/long_memory.md. One such as (3.15) refers to
"the paper": Ovalle-Muñoz and Ruiz-Medina (2024), doi:10.1007/s11749-023-00913-7.

=====================================  ==========================================================
Step                                   Modules
=====================================  ==========================================================
The model and its simulation           ``model``, ``polynomials``, ``processes``
The periodogram, and what it is worth  ``periodogram``, ``gaps``
α with the ARMA order given            ``contrasts``, ``newton``
α with the short memory averaged out   ``short_memory``, ``averaging``, ``normal_mixture``
One of those two, as the user chose    ``inference``
Each degree of a field                 ``degree_fits``, ``families``
The degrees together                   ``pooling``, ``smoothing``, ``overall``
Memory, or a change in the mean        ``changes``, ``spurious``, ``answer``
The whole analysis                     ``spectrum`` for a field, ``cells`` for separate series
=====================================  ==========================================================
"""
