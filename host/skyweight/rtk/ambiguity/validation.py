"""Integer validation: how probable each candidate is, against its rivals and against none."""

from math import erfc, lgamma, log, pi, sqrt
from typing import NamedTuple

import numpy as np

from skyweight.gnss.arrays import Bools, Floats
from skyweight.noise.model import Confidence
from skyweight.rtk.ambiguity.lambda_method import Candidates
from skyweight.rtk.tuning import Tuning

_VAGUE_CYC = 0.3  # an ambiguity with this sigma says nothing of its integer


class Odds(NamedTuple):
    """The candidates' probabilities, but for a common factor."""

    integers: Floats
    best: int
    weights: Floats
    rest: float  # the weight of all that is not listed
    null_odds: float  # that the phases fit no integers at all, given the data

    def log_odds(self, chosen: Bools) -> float:
        """That one of those candidates is right."""
        own = float(self.weights @ chosen)
        return log((own + 1e-30) / (float(self.weights @ ~chosen) + self.rest + 1e-12))

    def agreed(self, failure_rate: float) -> tuple[Bools, float]:
        """What the plausible ones share with the best, and the probability that it is wrong."""
        differs, total = self.integers != self.integers[self.best], self.weights.sum() + self.rest
        agreed = self.weights @ differs < total * failure_rate / 3
        wrong = self.weights @ differs[:, agreed].any(axis=1) + self.rest
        return agreed, float(wrong / total) if agreed.any() else 1.0


class Validator:
    """Bayesian validation with a Student t likelihood, since the covariance may be off by a factor.

    That acts as the difference test while the model fits, and as the ratio test when it does not.
    The candidates also compete with the hypothesis that the phases fit no integers at all, whose
    density is 1 whatever the covariance says. `root` is always the Cholesky factor of all the
    float ambiguities, of which the search took the first few.
    """

    def __init__(self, tuning: Tuning, confidence: Confidence, failure_rate: float) -> None:
        self._tuning, self._failure_rate = tuning, failure_rate
        self._scale, self._freedom = confidence.variance_factor, confidence.freedom

    def is_hopeless(self, root: Floats, searched: int) -> bool:
        """Whether not even a perfect fit would convince."""
        sigmas = root.diagonal() * sqrt(self._scale)
        np.minimum(sigmas[searched:], _VAGUE_CYC, out=sigmas[searched:])
        return self._log_peak(sigmas) < log(self._tuning.null_odds / self._failure_rate)

    def weigh(self, found: Candidates, floats: Floats, root: Floats, null_odds: float) -> Odds:
        """Judge the candidates, given the prior odds that no integers fit."""
        size, freedom = found.integers.shape[1], self._freedom
        distances, root = found.distances / self._scale, root * sqrt(self._scale)
        score = self._log_peak(root.diagonal()[:size])
        scores = score - (freedom + size) / 2 * np.log1p(distances / freedom)
        if size < len(floats):
            factor = (freedom + distances[0]) / (freedom + size)
            scores += _support(found.integers, floats, root, factor, self._tuning.outlier_share)
        unlisted = _tail(float(distances[-1]) / size, size, freedom)
        none = log(null_odds + unlisted)
        top = max(float(scores.max()), none)
        weight, rest = np.exp(scores - top), np.exp(none - top)
        null = float(rest) * null_odds / (null_odds + unlisted)
        # The list is cut short. Those beyond it weigh about as much as its farther half, and by
        # Laplace's rule of succession, one in as many as were listed would not agree.
        beyond = weight[len(weight) // 2 :].sum() / len(weight)
        best, others = int(scores.argmax()), max(weight.sum() + rest - null, 1e-9)
        return Odds(found.integers, best, weight, float(rest + beyond), null / others)

    def _log_peak(self, sigmas: Floats) -> float:
        """The log density of a multivariate t at its centre, given its conditional sigmas."""
        size, freedom = len(sigmas), self._freedom
        shape = lgamma((freedom + size) / 2) - lgamma(freedom / 2) - size / 2 * log(freedom * pi)
        return shape - float(np.log(sigmas).sum())


def limit_from_afar(coherence: float, failure_rate: float, tuning: Tuning) -> float:
    """The failure rate allowed to a wide search, whose chance peaks can be all but clear.

    It eases from the stricter rate to the usual one between a clear coherence and halfway to 1.
    """
    clear, strictest = tuning.clear_coherence, tuning.unclear_failure_rate
    clarity = min(2 * (coherence - clear) / (1 - clear), 1.0) if clear < min(coherence, 1) else 0.0
    return float(strictest * (failure_rate / strictest) ** clarity)


def _support(
    integers: Floats, floats: Floats, root: Floats, factor: float, outliers: float
) -> Floats:
    """Each candidate's log likelihood from the other ambiguities, any of which may be biased."""
    size = integers.shape[1]
    gain = np.linalg.solve(root[:size, :size].T, root[size:, :size].T)
    means = (floats[size:] + (integers - floats[:size]) @ gain).T.copy()
    sigmas = root.diagonal()[size:]
    gains, support = (root[size:, size:] / sigmas).T, np.ones(len(integers))
    for k, variance in enumerate((factor * sigmas**2).tolist()):
        if variance < _VAGUE_CYC**2:
            miss = np.rint(means[k]) - means[k]
            sound = np.exp(miss * miss * (-0.5 / variance))
            sound *= (1 - outliers) / sqrt(2 * pi * variance)
            density = sound + outliers
            support *= density
            means[k + 1 :] += gains[k, k + 1 :, None] * (miss * sound / density)
    return np.asarray(np.log(support))


def _tail(ratio: float, size: int, freedom: float) -> float:
    """The upper tail of the F distribution, by Paulson's (1942) cube-root approximation."""
    root, first, second = ratio ** (1 / 3), 2 / (9 * size), 2 / (9 * freedom)
    return erfc(((1 - second) * root - 1 + first) / sqrt(2 * (second * root**2 + first))) / 2
