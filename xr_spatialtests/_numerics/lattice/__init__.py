"""The mathematics of the lattice tests.

The first axis of every array counts the slices, which are the maps of a batch. It has length one
where all slices share the array. Docstrings give shapes in these words:

    (slice, *lattice)    a value for each cell; a tile's cells are (slice, *tile)
    (slice, cell)        the same, with the lattice flattened
    (slice, *lags)       a lag array, which runs from −reach to reach along each axis
    (slice, axis)        one number for each axis of the lattice, such as a bandwidth

Labels such as (R2) are equations of the manual: (N…) in ``docs/methods/normality.md``, (R…) in
``docs/methods/regression.md`` and (M…) in ``docs/methods/model_checks.md``. The papers are
Horváth, Kokoszka and Wang (2020) for normality, and Somayasa et al. (2017) for regression.
"""
