"""How far an unstable plant may stray, so that limited actions can still bring it back."""

import numpy as np
import scipy

from dosc_env import Facts
from dosc_env.toolkit import Array

# In standard deviations. A plant that is held at the edge of its range under Gaussian noise then
# falls about once in 10⁵ of its time constants.
_DEVIATIONS = 5.0
# In rounds. A spread that is judged from this many samples is doubled, as it may be far too low.
_FEW_SAMPLES = 4.0
# Of a mode's range. At the edge itself it could never return; and with nothing left, every
# action would be at its limit.
_LEAST_RESERVE, _MOST_RESERVE = 0.05, 0.9
# A mode that turns meets the actions at every angle, |cos| has the mean 2/π, and a square inside
# that circle bounds its two parts.
_TURNING_SHARE = 2 / np.pi / np.sqrt(2)


class Reserve:
    """Bounds on the unstable modes ξ = lᵀx, where ξ' = λξ + lᵀBu + lᵀw.

    Beyond the ξ that the extreme actions just hold, none turns a mode back. Under limits that are
    symmetric, that is at |lᵀB|·limit / (|λ| − 1). The disturbances to come amount to
    Σ_t λ⁻ᵗ lᵀw[t]. Their forecast shifts that range, and a reserve for its error narrows it.
    Each mode is bounded alone, so modes that compete for one input have less range than this
    supposes.

    Attributes:
        rows: The real part of each lᵀ, then the imaginary parts, shape (bounds, d).
    """

    def __init__(self, facts: Facts, rounds: int) -> None:
        balanced, (units, _) = scipy.linalg.matrix_balance(
            facts.system.A, permute=False, separate=True
        )
        poles, vectors = np.linalg.eig(balanced.T)
        # A mode that does not grow e-fold within the episode cannot run away in it.
        growing = (np.abs(poles) > 1 + 1 / facts.horizon) & (poles.imag >= 0)
        self._poles, modes = poles[growing], vectors.T[growing] / units
        # The phase of a turning mode is set by the input that moves it most, not by the units.
        drive = modes @ facts.system.B
        self._modes = modes / drive[np.arange(len(drive)), np.abs(drive).argmax(axis=1)][:, None]
        self._turns, growth = self._poles.imag > 0, np.abs(self._poles)
        self._edges, self._range = self._recoverable(facts)
        self._white_gain = 1 / (1 - growth**-2)
        self.rows = self._parts(self._modes)
        self._sum = np.zeros(len(growth), self._modes.dtype)
        self._foreseen = np.zeros((rounds, len(growth)), self._modes.dtype)
        self._energy, self._count = np.zeros((2, len(growth))), 0

    def _parts(self, values: Array) -> Array:
        return np.concatenate((values.real, values.imag[self._turns]))

    def _recoverable(self, facts: Facts) -> tuple[Array, Array]:
        """Each row's low and high edge if no disturbance comes, and half their distance."""
        limits, drive = facts.action_limits, self._modes @ facts.system.B
        rests = drive / (1 - self._poles[:, None])  # where a unit of each input holds each mode
        ends = self._parts(rests) * np.array(limits)[:, None]
        edges = np.array((ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)))
        # A mode that turns or alternates uses both limits in turn, about their middle. Its range
        # also reaches past the idle action's point of rest, as a far limit puts that middle far.
        authority = np.abs(drive) @ (limits.high - limits.low) / 2
        shares = np.where(self._turns, _TURNING_SHARE, 1.0)
        half = self._each_part(shares * authority / (np.abs(self._poles) - 1))
        middle, idle = edges.mean(axis=0), self._parts(rests @ limits.clip(0 * limits.low))
        swung = (
            np.minimum(middle - half, idle - half / 2),
            np.maximum(middle + half, idle + half / 2),
        )
        return np.where(self._each_part(self._turns | (self._poles.real < 0)), swung, edges), half

    def _each_part(self, values: Array) -> Array:
        return np.concatenate((values, values[self._turns]))

    def _worth(self, pushes: Array) -> Array:
        """Σ_j λ⁻ʲ lᵀw[t + j] for each round t of a forecast, whose last row stays for ever."""
        modal = pushes @ self._modes.T
        modal[-1] /= 1 - 1 / self._poles
        for row in reversed(range(len(modal) - 1)):
            modal[row] += modal[row + 1] / self._poles
        return np.asarray(modal)

    def observe(self, disturbance: Array, pushes: Array) -> None:
        """Take in w, shape (d,), and the forecast that follows from it, shape (rounds, d)."""
        before, self._foreseen = self._foreseen, self._worth(pushes)
        surprise = self._modes @ disturbance + self._foreseen[0] / self._poles - before[0]
        self._sum = self._sum / self._poles + surprise
        # The sum shows slow errors, but takes long to fill. White noise's share is at hand.
        self._energy += np.abs(self._sum) ** 2, self._white_gain * np.abs(surprise) ** 2
        self._count += 1

    def bounds(self) -> tuple[Array, Array]:
        """Each row's range after each round: its shift, (rounds, bounds), and ends, (2, bounds)."""
        count = max(self._count, 1)
        spread = np.sqrt(self._energy.max(axis=0) / count) * (1 + _FEW_SAMPLES / count)
        # An open limit makes the range huge, which must not move its near edge.
        least = _LEAST_RESERVE * np.minimum(self._range, np.abs(self._edges))
        kept = np.clip(_DEVIATIONS * self._each_part(spread), least, _MOST_RESERVE * self._range)
        following = np.vstack((self._foreseen[1:], self._foreseen[-1]))
        return self._parts(-(following / self._poles).T).T, self._edges + kept * [[1], [-1]]
