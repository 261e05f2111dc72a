"""The spectral density of an isotropic field by angular distance."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import eval_legendre

from xr_spatialtests._decoding.units import is_quantity
from xr_spatialtests._labelled.storage import ready_to_save
from xr_spatialtests._numerics.status import Status
from xr_spatialtests.sphere._long_memory_parameters import finite_numbers


def _angles(angle: ArrayLike | None) -> np.ndarray:
    if angle is None:
        return np.linspace(0, 180, 91)
    if is_quantity(angle):
        angle = angle.m_as("degree")  # type: ignore[union-attr]
    angles = np.atleast_1d(finite_numbers("angle", angle))
    if angles.ndim > 1 or np.any((angles < 0) | (angles > 180)):
        raise ValueError("angle must be a list of angular distances from 0 to 180 degrees.")
    return angles


def spectral_kernel(result: xr.Dataset, angle: ArrayLike | None = None) -> xr.DataArray:
    """Return the cross-spectral density of two points by their angular distance.

    This is Σ (2ℓ + 1)/(4π) · f_ℓ(ω) · P_ℓ(cos γ) over the degrees of ``result``: equation (3.4)
    of Ovalle-Muñoz and Ruiz-Medina (2024), or (4.1) for a mixed estimate. It describes an
    isotropic field on the sphere; for any other it is the mean over all pairs at that distance.

    Parameters
    ----------
    result : xarray.Dataset
        What :func:`lrd_spectrum` returned. A degree without variance adds nothing; any other
        missing degree makes the kernel missing.
    angle : array_like, optional
        Angular distances in degrees of arc. The default is every 2° from 0° to 180°.

    Returns
    -------
    xarray.DataArray
        The kernel on ``(angle, frequency)``, lazy if ``result`` is.

    Raises
    ------
    TypeError
        If ``result`` does not come from :func:`lrd_spectrum`.
    ValueError
        If the result is that of a region or of another manifold, or an angle is out of range.

    References
    ----------
    Ovalle-Muñoz, D. P. and Ruiz-Medina, M. D. (2024). LRD spectral analysis of multifractional
    functional time series on manifolds. *TEST*. doi:10.1007/s11749-023-00913-7

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> result = xst.simulate.spharma(200, 4, alpha=0.3).sphere.lrd_spectrum(0, 4)
    >>> result.sphere.spectral_kernel([0, 30, 90]).sizes
    Frozen({'angle': 3, 'frequency': 100})
    """
    if not isinstance(result, xr.Dataset) or not {"spectral_density", "status"} <= set(result):
        raise TypeError("spectral_kernel takes the Dataset that sphere.lrd_spectrum returns.")
    if "degree" not in result.dims:
        raise ValueError("The result has no dimension 'degree'. Select with a list: degree=[3].")
    if "wavelength" in result.coords:
        raise ValueError(
            "The kernel is that of the whole sphere, but this result is a region's, whose degrees "
            "count half-waves. Read result.spectral_density by wavelength instead."
        )
    angles = _angles(angle)
    density, degree = result["spectral_density"], result["degree"].values
    if "n_coefficients" in result.coords and np.any(result["n_coefficients"] != 2 * degree + 1):
        raise ValueError(
            "The kernel is that of the sphere, but these degrees do not hold 2ℓ + 1 coefficients. "
            "If they are a sample of the sphere's, call it on result.drop_vars('n_coefficients')."
        )
    zonal = (
        (2 * degree + 1) / (4 * np.pi) * eval_legendre(degree, np.cos(np.radians(angles))[:, None])
    )
    labels = {"long_name": "angular distance", "units": "degree"}
    legendre = xr.DataArray(zonal, {"angle": ("angle", angles, labels)}, ("angle", "degree"))
    flat = result["status"] == Status.CONSTANT
    kernel = xr.dot(density.where(~flat, 0), legendre, dim="degree").where(~flat.all("degree"))
    kernel = kernel.transpose(..., "angle", "frequency").rename("spectral_kernel")
    kernel.attrs = result.attrs | density.attrs
    kernel.attrs |= {"method": "sphere.spectral_kernel", "long_name": "spectral density kernel"}
    return ready_to_save(kernel, result)
