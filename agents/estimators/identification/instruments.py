"""Identification where no neighbour meets the same w: the excitation is an instrument."""

from typing import NamedTuple

import numpy as np

from agents.distributed.messages import Layout, average
from agents.distributed.setup import Setup
from agents.estimators.identification.regression import (
    LEAST_DIFFERENCE,
    PlantFit,
    damping,
    in_units,
    model_in_own_units,
    pseudo_inverse,
    residuals,
    unit_sizes,
)
from agents.estimators.identification.settings import ExcitationSettings, RegressionSettings
from agents.estimators.identification.statistics import (
    Moments,
    SufficientStatistics,
    noisy_memory,
    pooling,
)
from dosc_env.toolkit import Array, reciprocal


class InstrumentsMessage(NamedTuple):
    moments: Array


class Instruments(SufficientStatistics):
    """The excitation moves x and u, and is independent of w, however that is correlated in time.

    A sample is (z, y, the last round's z, 1, the excitation, its past through a few filters).
    """

    def __init__(self, setup: Setup) -> None:
        self._d = d = setup.facts.state_size
        self._k = k = setup.facts.action_size
        self._settings = settings = setup.settings[RegressionSettings]
        self._excitation = setup.settings[ExcitationSettings]
        self._agents = pooling(setup)
        self.leap = self._excitation.growth
        self.memory = noisy_memory(setup)
        self.interval = self.memory / settings.noisy_fits
        self._poles = np.repeat(settings.instrument_poles, k)
        self._inputs = np.tile(np.arange(k), len(settings.instrument_poles))
        self._filtered: Array = np.zeros((setup.rows, len(self._poles)))
        self._before: Array | None = None
        self._moments = Moments(setup, 3 * (d + k) + 1 + len(self._poles), self.memory)
        self.message_layout = Layout(InstrumentsMessage, moments=average(self._moments.size))

    def budget(self, rounds: int) -> float:
        samples = self._agents * min(rounds, self.memory)
        budget = self._excitation.noisy_budget / float(np.sqrt(samples))
        return min(self._excitation.largest_budget, budget)

    def send(self, steps: Array, excitation: Array) -> Array:
        before = self._before
        self._before = steps[:, : -self._d]
        if before is None:  # round 0 has no excitation, and no round before it
            return self._moments.add(np.zeros((len(steps), self._moments.width)))
        ones = np.ones((len(steps), 1))
        samples = np.concatenate((steps, before, ones, excitation, self._filtered), axis=1)
        self._filtered = self._poles * self._filtered + excitation.take(self._inputs, 1)
        return self._moments.add(samples)

    def receive(self, mixed: Array) -> None:
        self._moments.sums = mixed

    def fit(self, row: int, previous: Array | None) -> PlantFit:
        moments = self._moments
        return _from_instruments(moments.mean(row), moments.count, self._d, self._k, self._settings)


def _whitened(moments: Array, d: int, m: int, correlations: tuple[float, ...]) -> Array:
    """For each ρ, the moments of (z − ρ·last z, y − ρx, the rest), from those of a sample."""
    lagged = np.zeros_like(moments)
    lagged[:m, m + d : 2 * m + d] = np.eye(m)
    lagged[m : m + d, :d] = np.eye(d)
    filters = np.eye(len(moments)) - np.multiply.outer(correlations, lagged)
    filters = np.delete(filters, np.s_[m + d : 2 * m + d + 1], axis=1)
    return np.asarray(filters @ moments @ filters.mT)


def _explained(moments: Array, instruments: Array, width: int) -> Array:
    """The moments of the first `width` coordinates' projections on the `instruments`."""
    cross, gram = moments[:, :width, instruments], moments[:, instruments][..., instruments]
    return np.asarray(cross @ pseudo_inverse(gram) @ cross.mT)


def _k_class(explained: Array, own: Array, d: int, weight: float) -> tuple[Array, Array]:
    """Θ, and its covariance for unit noise: two-stage least squares at weight 0, ordinary at 1."""
    shrunk = explained + weight * (own - explained)
    covariance = pseudo_inverse(shrunk[:, :-d, :-d])
    return shrunk[:, -d:, :-d] @ covariance, covariance


def _nearest_to_ordinary(explained: Array, own: Array, d: int, least: float, slack: float) -> Array:
    """For each ρ and state, the Θ of the largest weight from `least` up that instruments allow.

    Ordinary least squares is far more precise, but is biased if what is left of w is not white.
    `slack` is the share of the residuals that the instruments' own noise may explain.
    """
    best = _k_class(explained, own, d, least)[0]
    allowed = residuals(best, explained) + slack * residuals(best, own)
    for weight in np.geomspace(least, 1, 1 + int(np.log2(1 / least)))[1:]:
        model = _k_class(explained, own, d, weight)[0]
        best = np.where((residuals(model, explained) <= allowed)[..., None], model, best)
    return best


def _reached(model: Array, covariances: Array, inputs: Array, significant: float) -> Array:
    """Which of z the `inputs` are seen to move, directly or through other states, shape (m,)."""
    d = len(model)
    reached = np.concatenate((np.zeros(len(model), dtype=bool), inputs))
    while reached.any():
        blocks = covariances[:, reached][..., reached]
        units = reciprocal(np.sqrt(np.abs(blocks.diagonal(0, 1, 2))))
        effects = model[:, reached] * units
        inverses = pseudo_inverse(blocks * units[:, None] * units[..., None])
        wald = np.abs(np.vecdot(np.matvec(inverses, effects), effects))
        # The root of χ²(r) passes this about as rarely as a normal passes `significant`.
        more = np.sqrt(wald) > significant + np.sqrt(reached.sum() - 1) / 2
        if not (more & ~reached[:d]).any():
            break
        reached[:d] |= more
    return reached


def _from_instruments(
    moments: Array, count: float, d: int, k: int, settings: RegressionSettings
) -> PlantFit:
    """First finds which inputs and states the excitation is seen to move, and then fits those.

    Args:
        moments: Those of a sample of `Instruments`.
        count: How many samples they are worth.
        d: The state's size.
        k: The action's size.
        settings: The constants.
    """
    m = d + k
    width = m + d  # of (z, y)
    one = width + m  # where the constant lies in a sample
    states = np.arange(d)
    if (spare := count - m - 1) < settings.significant:
        return PlantFit(
            np.zeros((d, m)), 0.0, np.ones(k, dtype=bool), moments[None, :width, :width]
        )
    centred = moments - np.outer(moments[one], moments[one]) / moments[one, one]
    variances = np.abs(centred.diagonal()) + LEAST_DIFFERENCE * moments.diagonal()
    sizes = unit_sizes(variances[:width], d)
    sizes = np.concatenate((sizes, sizes[:m], np.sqrt(variances[one:])))
    whitened = _whitened(in_units(centred, sizes), d, m, settings.correlations)
    own = whitened[:, :width, :width]
    excitation = np.arange(width, whitened.shape[1])

    least = min(1.0, settings.fallback_samples * m / count)
    models, covariances = _k_class(_explained(whitened, excitation, width), own, d, least)
    noises = residuals(models, own) / spare
    best = noises.argmin(axis=0)
    model = models[best, states]
    covariances = covariances[best] * noises[best, states, None, None]
    errors = np.sqrt(np.abs(covariances.diagonal(0, 1, 2)[:, d:]))
    clarities = (np.abs(model[:, d:]) * reciprocal(errors)).max(axis=0)
    reached = _reached(model, covariances, clarities > settings.significant, settings.significant)

    # States that no input reaches are their own instruments, and depend only on each other.
    unreached = np.flatnonzero(~reached[:d])
    used = np.ones(width, dtype=bool)
    used[d:m] = reached[d:]
    explained = _explained(whitened, np.append(unreached, excitation), width)
    kept = np.outer(used, used)
    models = _nearest_to_ordinary(
        explained * kept, own * kept, d, least, settings.agreement * m / count
    )
    model = models[residuals(models, own).argmin(axis=0), states]
    if unreached.size:
        among = np.ix_(unreached, unreached)
        loop = own[0, m:][among] @ pseudo_inverse(own[0][among])
        model[unreached] = 0
        model[among] = damping(loop, count) * loop
    basis = np.array((own[0], explained[0])) * np.outer(sizes[:width], sizes[:width])
    return PlantFit(model_in_own_units(model, sizes), float(clarities.max()), reached[d:], basis)
