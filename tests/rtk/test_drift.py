"""What the phases cannot show, and how much room is left for it."""

import numpy as np
import pytest

from skyweight.rtk.filter.drift import unseen_slips_m2
from skyweight.rtk.filter.epoch import Epoch
from skyweight.rtk.filter.rows import Rows
from skyweight.rtk.tuning import Tuning

STEADY = np.arange(12) < 6


def sigma_m(step_m, step_sigma_m=100.0):
    """Of the drift when half of twelve phases have ended."""
    geometry = np.random.default_rng(1).normal(size=(12, 5)) / 4
    rows = Rows(*[None] * len(Rows._fields))._replace(geometry=geometry)
    epoch = Epoch(1.0, None, step_m, step_sigma_m**2 * np.eye(3), 0.0, None, None, rows, 0.0, 12)
    return np.sqrt(np.linalg.eigvalsh(unseen_slips_m2(epoch, STEADY, 12, Tuning())))


def test_a_car_can_be_led_further_astray_than_a_pole():
    pole, car = sigma_m(np.zeros(3)), sigma_m(np.array([6.0, 8.0, 0.0]))
    assert car == pytest.approx(np.sqrt(101) * pole, rel=0.01)
    assert (pole < sigma_m(None)).all() and (sigma_m(None) < car).all()


def test_doppler_bounds_what_unseen_slips_can_do():
    step_m = np.array([6.0, 8.0, 0.0])
    assert sigma_m(step_m).min() > 0.5
    assert sigma_m(step_m, 0.1) == pytest.approx(0.1, rel=0.02)
