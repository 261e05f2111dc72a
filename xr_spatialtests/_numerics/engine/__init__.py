"""The tests along time: a linear model, averaged over models of its noise.

The manual's page "Tests along time" (``docs/methods/along_time.md``) derives the method, and the
equation numbers in this package are that page's. Its sections are here as follows.

=====================  =====================================================================
The model              ``record``, ``steps``, ``sample``, ``least_squares``
The noise              ``noise``, ``spread``, ``covariance``, ``kalman``
The weights            ``gls``, ``prior``
A known column         ``linear_model``, ``student``, ``regression``
Two records            ``means``
The search             ``search``, ``search_tail``, ``dating``, ``breaks``
Ranks                  ``ranks``, ``theil_sen``, ``pairwise``
The textbook tests     ``textbook``
A field                the package ``field``, which the page "Tests of a field" derives
=====================  =====================================================================

Arrays have the series first and the noise models last, with columns and then steps between, as in
(series, column, step, model). The first axis has length 1 for what all the series share.
"""
