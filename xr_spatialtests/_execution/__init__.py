"""How work runs: dask graphs, tiles and their seams, and BLAS threads."""
