"""Which states the filter has at an epoch. Rebuilt only when its signals change."""

from functools import cached_property
from typing import Final, NamedTuple

import numpy as np

from skyweight.gnss.arrays import Bools, Floats, Ints
from skyweight.rtk.filter.faults import Hypotheses
from skyweight.rtk.filter.rows import Labels

ANCHOR: Final = slice(0, 3)  # where the rover was at its last fix
POSITION: Final = slice(3, 6)
WET: Final = 6
GEOMETRY: Final = slice(3, 8)  # the position, the wet delay and the phase centres' split
CODE: Final = slice(0, 3)  # of the rows: the position from the pseudoranges
PHASE: Final = slice(3, None)

_KINDS = 4
_FIXED_SET, _IONOSPHERE, _AMBIGUITY, _SLOW_PHASE = range(_KINDS)
_LEADING_KEYS, _BIAS_KEYS, _SLOW_CODE_KEYS = np.split(np.arange(14) * _KINDS + _FIXED_SET, (8, 11))
_SMALLEST_FAULT_CYC = 0.1
_GROUP_WALK_M2_S = 0.001**2  # of the receivers' phase biases between systems and bands
_WIND_UP_CYC2_S = 0.25**2  # a rover's antenna turns, which moves every phase by the same angle


class States:
    """The anchor, the geometry and the ionosphere; an offset for each row; its slow error.

    A code row's offset is its lasting bias, and a phase row's is its ambiguity. Ambiguities are
    single differences in metres, so no state depends on a reference satellite. Each state has a
    key that lasts from epoch to epoch.
    """

    def __init__(self, labels: Labels, delayed: Ints) -> None:
        """`delayed` are the satellites that get a state for their ionosphere."""
        self.labels, self.phases, sat = labels, len(labels), labels.sat
        rows, self.has_ionosphere = CODE.stop + self.phases, len(delayed) > 0
        self.ionosphere = slice(GEOMETRY.stop, GEOMETRY.stop + len(delayed))
        self.offsets = slice(self.ionosphere.stop, self.ionosphere.stop + rows)
        self.slow = slice(self.offsets.stop, self.offsets.stop + rows)
        (self.code_bias, self.ambiguities), (self.slow_code, self.slow_phase) = (
            (slice(part.start, part.start + CODE.stop), slice(part.start + CODE.stop, part.stop))
            for part in (self.offsets, self.slow)
        )
        arcs, delays = labels.arc * _KINDS, delayed.astype(np.int64) * _KINDS + _IONOSPHERE
        offsets, slow = (_BIAS_KEYS, arcs + _AMBIGUITY), (_SLOW_CODE_KEYS, arcs + _SLOW_PHASE)
        self.keys = np.concatenate((_LEADING_KEYS, delays, *offsets, *slow))

        self.ones = np.ones(len(self.keys))

        # The design matrix of the states before the offsets, and where its ionosphere goes.
        self.design = np.eye(rows, self.ionosphere.stop, POSITION.start)
        self.design[PHASE] = 0.0
        self.delay = delayed.searchsorted(sat)  # each phase's place among the ionosphere states
        column = self.ionosphere.start + self.delay
        self.ionosphere_cells = np.arange(CODE.stop, rows) * self.ionosphere.stop + column

        # Pairs of phases whose errors correlate: those of one satellite.
        self.pairs = one, other = (sat[:, None] == sat).nonzero()
        self.fast_correlation, self.slow_correlation = np.where(
            one == other, 1.0, labels.between_bands[one].T
        )
        self.pair_cells = (one + CODE.stop) * rows + (other + CODE.stop)
        first = self.slow_phase.start
        self.slow_pair_cells = (one + first) * len(self.keys) + (other + first)

        self.walk_m2_s = (labels.group[:, None] == labels.group) * _GROUP_WALK_M2_S
        self.walk_m2_s += labels.wavelength_m[:, None] * (_WIND_UP_CYC2_S * labels.wavelength_m)
        self.rad_per_m = 2 * np.pi / labels.wavelength_m
        self.wavelength_m2, self.live = labels.wavelength_m**2, labels.live
        self.fixable = labels.ambiguity_group >= 0
        self.missing = (~self.live).nonzero()[0]

    def sources(self, before: "States") -> tuple[Ints, Bools]:
        """For each state, its place among those earlier ones, and whether it has one."""
        order = before.keys.argsort()
        source = order.take(before.keys.searchsorted(self.keys, sorter=order), mode="clip")
        return source, before.keys[source] == self.keys

    @cached_property
    def faults(self) -> Hypotheses:
        """The ways in which the phases might jump, or the ambiguities miss their integers."""
        return Hypotheses(self.labels.sat, _SMALLEST_FAULT_CYC * self.labels.wavelength_m)

    @cached_property
    def witnesses(self) -> Floats:
        """For each two phases, 1 if their difference must be a whole number of cycles, else 0."""
        group = self.labels.ambiguity_group
        same = (group[:, None] == group) & self.fixable & ~self.labels.suspect & self.live
        same[self.missing] = False
        same.flat[:: len(same) + 1] = False
        return np.asarray(same, float)


class Estimate(NamedTuple):
    """The state vector and its covariance."""

    states: States
    mean: Floats
    covariance: Floats
    slow_m2: Floats  # the variance of each phase's slow error, had nothing been measured
    origin_m: Floats
