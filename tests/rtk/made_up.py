"""The engine's inputs, made up: a few phases of one band."""

import numpy as np

from skyweight.rtk.ambiguity.fix import Solution
from skyweight.rtk.filter.rows import Labels
from skyweight.rtk.filter.states import States

WAVELENGTH_M = 0.19


def labels(link):
    link = np.asarray(link)
    zero, no = 0 * link, np.zeros(len(link), bool)
    wavelength_m, between_bands = np.full(len(link), WAVELENGTH_M), np.zeros((len(link), 2))
    return Labels(link, link, link, zero, zero, no, no, wavelength_m, between_bands, ~no)


def states(phases=16):
    return States(labels(np.arange(phases)), np.zeros(0, int))


def solution(sigma_m=1.0):
    """At zero, with independent states."""
    own = states()
    return Solution(own, np.zeros(own.slow.start), sigma_m**2 * np.eye(own.slow.start))
