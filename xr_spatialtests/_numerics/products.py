"""Size matrix products for the kernels of BLAS."""

from functools import cache


@cache
def largest_unpacked_product() -> int:
    """Return up to how many multiplications BLAS multiplies matrices without repacking them.

    Of OpenBLAS's x86 kernels, only those for AVX-512 can.
    """
    from threadpoolctl import threadpool_info

    kernels = {library.get("architecture") for library in threadpool_info()}
    return 10**6 if kernels & {"SkylakeX", "Cooperlake", "SapphireRapids"} else 0
