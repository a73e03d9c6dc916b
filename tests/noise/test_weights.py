"""What the engine makes of a model that was fitted over a long baseline."""

from dataclasses import replace

import pytest

from skyweight import load_model
from skyweight.noise.model import Correlation
from skyweight.noise.weights import Weights


@pytest.mark.parametrize(
    ("baseline_m", "between_bands", "split"),
    [(22e3, 0.95, True), (5e3, 0.95, False), (22e3, 0.6, False)],
)
def test_only_an_atmosphere_that_swamps_the_noise_is_taken_out(baseline_m, between_bands, split):
    phase = Correlation(0.95, 600.0, 0.0, between_bands)
    model = replace(load_model("f9p"), baseline_m=baseline_m, phase_correlation=phase)
    used = Weights(model).model
    if split:
        assert used.baseline_m == used.phase_correlation.slow_between_bands == 0
        assert used.phase_correlation.slow_share == pytest.approx(0.0475 / 0.0975)
    else:
        assert used is model
