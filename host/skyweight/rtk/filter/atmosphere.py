"""How much of the atmosphere is left between two stations: the priors of its states."""

from typing import Final

import numpy as np

from skyweight.gnss.arrays import Floats
from skyweight.gnss.frames import EARTH_RADIUS_M
from skyweight.gnss.signals import LIGHT_M_S

IONOSPHERE_TIME_S: Final = 900.0
WET_TIME_S: Final = 3600.0
NEGLIGIBLE_BASELINE_M: Final = 200.0  # below this the ionosphere gets no states

_IONOSPHERE_M_PER_M = 0.8e-6  # at the zenith, on L1
_WET_M_PER_M = 0.4e-6
_MOST_WET_M = 0.03
_ACTIVITY_TIME_S = 120.0
_FIRST_ACTIVITY = 9.0
_MOST_ACTIVITY = 400.0
_CHANCE_SIGMAS = 0.5
_SHELL_HEIGHT_M = 350e3
_L1_WAVELENGTH_M = LIGHT_M_S / 1575.42e6


def ionosphere_sigma_m(baseline_m: Floats, el_deg: Floats, wavelength_m: Floats) -> Floats:
    """Of the difference in slant delay, mapped through a thin shell."""
    sin_zenith = np.cos(np.radians(el_deg)) * EARTH_RADIUS_M / (EARTH_RADIUS_M + _SHELL_HEIGHT_M)
    dispersion = (wavelength_m / _L1_WAVELENGTH_M) ** 2
    return np.asarray(_IONOSPHERE_M_PER_M * baseline_m * dispersion / np.sqrt(1 - sin_zenith**2))


def wet_sigma_m(baseline_m: Floats) -> Floats:
    """Of the difference in zenith wet delay."""
    return np.asarray(np.minimum(_WET_M_PER_M * baseline_m, _MOST_WET_M))


def unmodelled_baseline_m(baseline_m: Floats, fitted_on_m: float) -> Floats:
    """The length whose atmosphere is not already in the sigmas of a model fitted on another.

    Some is always left, since the day may be worse than the day of the fit.
    """
    return np.asarray(np.maximum(baseline_m**2 - fitted_on_m**2, (baseline_m / 2) ** 2) ** 0.5)


class Activity:
    """How lively the ionosphere is, as a factor on its variance. A quiet day has about 1.

    It starts high, because too small a value biases the first fix and too large a one only
    delays it.
    """

    def __init__(self) -> None:
        self.variance = _FIRST_ACTIVITY
        self.fixes = 0

    def observe(self, elapsed_s: float, delays: Floats, variances: Floats, fixed: bool) -> None:
        """Move towards the estimates' spread over the spread expected of them (MacKay 1992)."""
        expected = float((self.variance - variances).sum())
        if expected < 1e-3 * self.variance:
            return
        self.fixes += fixed
        gain = max(min(elapsed_s, 30.0) / _ACTIVITY_TIME_S, fixed / max(self.fixes, 1))
        # Until a fix, ambiguities hide most of the delays, so those cannot show a calm. As it
        # can then only rise, it must not do so on chance.
        least = 1 / _FIRST_ACTIVITY if fixed else 1.0
        if not fixed:
            expected *= 1 + _CHANCE_SIGMAS * (2 * self.variance / expected) ** 0.5
        excess = min(max(float(delays @ delays) / expected, least), _FIRST_ACTIVITY)
        self.variance = min(max(self.variance * excess**gain, 1.0), _MOST_ACTIVITY)
