"""What is left of a fix when its integers have gone: where it put the filter's anchor."""

from typing import NamedTuple

import numpy as np

from skyweight.gnss.arrays import Floats
from skyweight.rtk.ambiguity.fix import Solution
from skyweight.rtk.filter.states import ANCHOR
from skyweight.rtk.gaussian import update, whitener
from skyweight.rtk.tuning import Tuning

_MARGIN = 2.0  # on its variance: it shares errors with the integers that remain
_CONTRADICTED_CHI2 = 30.0


class Place(NamedTuple):
    """Where a fix put the rover."""

    offset_m: Floats  # from its epoch's origin
    covariance_m2: Floats


class LastFix:
    """The caller must clone the filter's position into its anchor whenever it sets `place`."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self.place: Place | None = None
        self.held_s = 0.0  # for how long it was kept, since a search from afar found it

    def give_up(self) -> None:
        """A chance peak sinks as the multipath changes, so a fix that outlasted that was right.

        It can have slid only to a side lobe, and stays as a rough place.
        """
        tuning, place = self._tuning, self.place
        if place and self.held_s > 2 * tuning.site_time_s:
            rough_m2 = place.covariance_m2 + tuning.side_lobe_m**2 * np.eye(3)
            self.place = Place(place.offset_m, rough_m2)
        else:
            self.place = None
        self.held_s = 0.0

    def aid(self, solution: Solution) -> Solution:
        """Given the place, unless the filter contradicts it."""
        if self.place is None:
            return solution
        (place_m, covariance_m2), (states, mean, covariance) = self.place, solution
        whiten = whitener(covariance[ANCHOR, ANCHOR] + _MARGIN * covariance_m2)
        white = whiten @ (place_m - mean[ANCHOR])
        if white @ white > _CONTRADICTED_CHI2:
            self.place, self.held_s = None, 0.0
            return solution
        return Solution(states, *update(mean, covariance, whiten @ covariance[ANCHOR], white))
