"""The one engine of the tests along time: a linear model, averaged over models of its noise.

Arrays run over (step, model, series), as far as they have these axes. The last has length 1 for
what all the series share.
"""
