"""Default settings on the real field recordings. The benchmark holds the full set of targets."""

import pytest

from skyweight import load_model, solve
from skyweight.gnss.solution import FIXED
from skyweight.noise.presets import DEFAULT
from skyweight.rtk.settings import Settings
from skyweight.rtk.smoother import reversed_block
from tools.benchmark.field.engine_runs import differences_of, engine_run
from tools.benchmark.field.scoring import score
from tools.benchmark.field.sets import load_sets

LEAST_FIXED_PERCENT = {
    "shanghai-walk": 85,
    "shanghai-fade": 94,
    "rosalia-06h": 80,
    "hongkong-car": 60,
    "cardedeu-car": 40,
    "galway-walk": 65,
}


@pytest.fixture(scope="module")
def sets(data):
    return load_sets(data)


@pytest.mark.parametrize("name", LEAST_FIXED_PERCENT)
def test_fixes_are_many_and_right(sets, name):
    result = score(sets[name], solve(sets[name].pair).positions)
    assert all(result.safety().values()) and result.fixed_percent >= LEAST_FIXED_PERCENT[name]
    assert not result.fixed.coverage_percent < 85 and not result.p95_m > 1


@pytest.mark.parametrize("name", ["shanghai-walk", "shanghai-fade"])
def test_smoothing_is_as_safe(sets, name):
    result = score(sets[name], solve(sets[name].pair, smooth=True).positions)
    assert result.wrong <= 5 and result.fixed_percent >= 90 and result.p95_m < 0.3


def test_smoothing_fixes_epochs_that_neither_direction_fixes_alone(sets):
    """Each is led into its gaps by the other's fixes."""
    field_set, model = sets["cardedeu-car"], load_model(DEFAULT)
    blocks = differences_of(field_set.pair)
    runs = [engine_run(b, model, Settings()) for b in (blocks, map(reversed_block, blocks[::-1]))]
    runs.append(solve(field_set.pair, smooth=True).positions)
    forward, backward, smoothed = (set(p.time_ns[p.quality == FIXED].tolist()) for p in runs)
    assert len(smoothed - forward - backward) >= 10
