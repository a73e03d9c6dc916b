"""The thresholds that decide weights and acceptance. One set serves every recording and model."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """The field benchmark moves each of these by a quarter either way. See docs/theory.md."""

    # Code. Under trees its position is 2 to 3 m too high for hours, and wanders by as much.
    late_code_sigmas: float = 1.5  # in shadow, a pseudorange later than this loses weight
    code_bias_share: float = 2.0  # the bias in height, over one signal's excess sigma
    code_bias_mean: float = 0.8  # of that sigma, as of a half-normal: paths only grow longer
    code_bias_memory_s: float = 30.0
    float_bias_share: float = 0.5  # of that bias, which stays in a converged float solution

    # Phase. On a walk a strong signal's phase scatters by 0.1 cycle from second to second.
    fault_w: float = 4.0  # Baarda's w statistic: one false alarm in 16,000 tests
    slip_cyc: float = 0.3  # a larger jump is a cycle slip, and a smaller one noise
    stale_cyc: float = 0.3  # a fixed phase this far from its integer may be drifting to the next
    spent_cyc: float = 0.12  # likewise for the sigma that a fade has built up
    site_time_s: float = 100.0  # the correlation time of multipath beyond the model's
    multipath_length_m: float = 2.0  # the distance over which a moving rover leaves it behind
    renewal_w2: float = 0.5  # the mean squared w statistic below which it is not left behind
    site_memory_s: float = 120.0
    lasting_share: float = 0.25  # of that multipath's variance, which no averaging removes

    gap_s: float = 10.0  # for which a missing phase keeps its ambiguity

    # Motion. In a street, phases that pass every test can carry the position a metre astray.
    drift_m: float = 0.2  # the scale of what unseen cycle slips do in one epoch: a wavelength
    drift_share: float = 0.2  # of the distance moved, likewise for phases that follow reflections
    code_misfit_chi2: float = 6.25  # of the error that a float ascribes to the code: 90 %
    misfit_limit: float = 2.0  # the best candidate's chi-square per ambiguity
    misfit_growth: float = 0.3  # of the position's variance, for each search over that limit

    # Acceptance.
    failure_rate: float = 0.001  # the chance, given the data, that accepted integers are wrong
    null_odds: float = 0.1  # that the phases fit no integers at all
    null_memory_s: float = 10.0  # of higher odds, which a search has found
    outlier_share: float = 0.2  # of the weaker ambiguities, which may be far from any integer
    rounding_sigma_cyc: float = 0.2
    rounding_miss_cyc: float = 0.25  # so a wrong rounding needs an error of 3.75 sigma
    # Right fixes have a median coherence of 0.57 to 0.98, and wrong ones of 0.08 to 0.23.
    first_coherence: float = 0.3
    kept_coherence: float = 0.15
    # With even the clearest signal this weak, all may come by one detour, as round a cover.
    covered_db: float = 7.0
    covered_coherence: float = 0.75
    # In a forest, wrong peaks reach 0.66, and passed at failure rates down to 0.0002.
    clear_coherence: float = 0.8
    unclear_failure_rate: float = 0.0001
    rival_lead: float = 0.04  # the coherence by which a peak must beat its neighbours
    coherence_drop: float = 0.2  # below the usual, which has the neighbours tried at once
    step_misfit_chi2: float = 6.25  # between Doppler and such a fix: 90 %
    side_lobe_m: float = 0.25  # on each axis, how far off a fix that was long kept may end
    doubt_s: float = 10.0  # of incoherence, before the kept integers are given up
    loosest_fix_m: float = 0.08  # the 3D sigma that Q = 1 promises
