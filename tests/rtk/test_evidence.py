"""What is remembered from search to search, and of a fix that is given up."""

from math import log

import numpy as np
import pytest

from skyweight.gnss.signals import sat_id
from skyweight.rtk.ambiguity.coherence import Challenger, Coherence, Phases
from skyweight.rtk.ambiguity.detour import Cover, jump_m2
from skyweight.rtk.ambiguity.fix import Integers
from skyweight.rtk.ambiguity.last_fix import LastFix, Place
from skyweight.rtk.ambiguity.search import Trial
from skyweight.rtk.ambiguity.standing import Standing
from skyweight.rtk.filter.states import ANCHOR, POSITION, States
from skyweight.rtk.tuning import Tuning
from tests.rtk import made_up

TUNING = Tuning()
STATES = made_up.states()


def trial(cycles, null_odds=0.0):
    best = Integers(STATES, np.ones(STATES.phases, int), cycles * np.ones(STATES.phases))
    return Trial(best, best, 1.0, 1.0, null_odds, log(999))


@pytest.mark.parametrize("interval_s", [1, 5])
def test_a_leaders_odds_count_once_in_two_multipath_times_at_any_rate(interval_s):
    standing = Standing(TUNING)
    for clock_s in range(0, 201, interval_s):
        standing.observe(trial(clock_s), clock_s)  # what all integers share has no meaning
    assert standing.log_odds == pytest.approx(log(999))


def test_a_new_leader_inherits_nothing():
    standing, one = Standing(TUNING), np.eye(STATES.phases)[5]
    for clock_s, cycles in enumerate((0, 0, one)):
        standing.observe(trial(cycles), clock_s)
    assert standing.log_odds > 0
    standing.observe(trial(np.arange(STATES.phases)), 3)
    assert standing.log_odds == 0


def test_phases_that_fitted_no_integers_stay_suspect_for_a_while():
    standing = Standing(TUNING)
    standing.observe(trial(0, null_odds=1e6), 100)
    standing.observe(trial(0), 101)
    assert 0.5 < standing.null_odds(102) < 1 and standing.null_odds(160) == TUNING.null_odds
    standing.reset()
    assert standing.null_odds(102) == TUNING.null_odds


@pytest.mark.parametrize(("held_s", "sigma_m"), [(60, 10.0), (600, 0.354)])
def test_only_a_fix_that_outlasted_the_multipath_leaves_a_rough_place(held_s, sigma_m):
    last, floats = LastFix(TUNING), made_up.solution(10.0)
    last.place, last.held_s = Place(np.ones(3), 1e-4 * np.eye(3)), held_s
    assert last.aid(floats).covariance[ANCHOR, ANCHOR][0, 0] < 0.02**2
    last.give_up()
    assert last.aid(floats).covariance[0, 0] ** 0.5 == pytest.approx(sigma_m, rel=0.01)
    last.give_up()
    assert last.place is None


def test_a_place_that_the_filter_contradicts_is_dropped():
    last, floats = LastFix(TUNING), made_up.solution(0.1)
    last.place = Place(np.ones(3), 1e-4 * np.eye(3))
    assert last.aid(floats) is floats and last.place is None


@pytest.mark.parametrize(
    ("names", "redundant"),
    [
        ("G01 G02 G03 G04 G05", True),
        ("G01 G02 G03 G04 J01", True),
        ("G01 G02 G03 G04 G04", False),
        ("G01 G02 G03 E01 E02", False),
        ("G01 G02 G03 E01 E02 C01 C02", True),
    ],
)
def test_each_systems_clock_takes_a_satellite(names, redundant):
    sats = [sat_id(name) for name in names.split()]
    states = States(made_up.labels(sats), np.zeros(0, int))
    assert Integers(states, np.ones(len(sats), int), np.zeros(len(sats))).is_redundant == redundant


def coherence(error_m=(0, 0, 0), noise_cyc=0.02):
    return Coherence(*seen_from(error_m, noise_cyc))


def seen_from(error_m, noise_cyc):
    """Phases, and a solution that far from where they point. ECEF x is up, and y east."""
    rng, solution = np.random.default_rng(4), made_up.solution()
    towards = rng.normal(size=(STATES.phases, 3))
    towards[:, 0] = np.abs(towards[:, 0])
    design = np.zeros((STATES.phases, STATES.offsets.start))
    design[:, POSITION] = -towards / np.linalg.norm(towards, axis=1, keepdims=True)
    solution.mean[POSITION] = error_m
    value_m = made_up.WAVELENGTH_M * noise_cyc * rng.normal(size=STATES.phases)
    expected_m2, origin_m = np.full(STATES.phases, 1e-5), np.array([6.4e6, 0, 0])
    return Phases(value_m, design, expected_m2, 0 * expected_m2, None, origin_m, None), solution


def test_a_fix_has_strayed_if_its_coherence_falls_and_is_higher_across_the_street():
    challenger = Challenger(Tuning(rival_lead=0.7))  # which only the true peak has
    astray = coherence(error_m=(0, 0.36, 0))
    assert not challenger.has_strayed(astray)  # nothing is usual yet
    challenger.observe(coherence(), 0.0)
    assert challenger.has_strayed(astray)
    scattered = coherence(noise_cyc=0.1)
    usual = Challenger(TUNING)
    usual.observe(coherence(), 0.0)
    assert scattered.value < 0.75 and not usual.has_strayed(scattered)


@pytest.mark.parametrize(("ageing_cyc", "fallen"), [(0.0, True), (0.1, False)])
def test_what_old_base_data_takes_from_the_coherence_is_no_fall(ageing_cyc, fallen):
    challenger = Challenger(TUNING)
    challenger.observe(coherence(), 0.0)
    phases, solution = seen_from((0, 0, 0), noise_cyc=0.1)
    phases.ageing_m2[:] = (ageing_cyc * made_up.WAVELENGTH_M) ** 2
    assert challenger.has_fallen(Coherence(phases, solution)) == fallen


@pytest.mark.parametrize(("slack", "left"), [(0, 1), (1e-9, 1), (1, 0)])
def test_phases_without_integers_centre_a_fix_as_far_as_its_slack_allows(slack, left):
    error_m = np.array([0.012, -0.006, 0.004])
    phases, solution = seen_from(error_m, noise_cyc=0.0)
    phases.value_m[:] += made_up.WAVELENGTH_M * np.arange(STATES.phases)
    centred = Coherence(phases, solution).centred(solution, slack)
    assert centred.mean[POSITION] == pytest.approx(left * error_m, abs=0.002)


@pytest.mark.parametrize(("jump_m", "refused"), [(0.2, False), (0.45, True)])
def test_a_jump_from_dopplers_track_is_measured_by_dopplers_own_sigma(jump_m, refused):
    fixed, reckoned = made_up.solution(0.01), Place(np.zeros(3), 0.15**2 * np.eye(3))
    fixed.mean[POSITION] = 0, 0, jump_m
    found_m2 = jump_m2(fixed, reckoned, TUNING)
    assert found_m2[2, 2] == pytest.approx(jump_m**2) if refused else found_m2 is None


def test_a_covers_detour_is_allowed_for_once_after_each_clear_fix():
    cover = Cover(TUNING)
    assert cover.is_on(np.array([[9, 0], [20, 0]])) and not cover.is_on(np.array([[9, 0], [2, 9]]))
    allowed = []
    for coherence in (0.4, 0.95, 0.4, 0.9):
        cover.observe_fix(coherence)
        allowed.append(cover.detour_m2() is not None)
    assert allowed == [False, True, False, True]
