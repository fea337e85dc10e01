"""The preview as a part of the observation, whose size grows with its logarithm."""

import numpy as np

from dosc_env.envs import kernels
from dosc_env.envs.episodes import Episodes
from dosc_env.envs.tracks import Track
from dosc_env.model import budgets
from dosc_env.model.arrays import Array
from dosc_env.model.scenario import Scenario


class Outlook:
    """Sums up the coming rounds in spans of leads that double: 0, 1, 2 to 3, 4 to 7, and so on.

    For each span it has the gradient (d + k) of the agent's own cost in the span's last round, at
    the present state and the last action. Then, for each span, it has the mean forecast of w (d).
    A round past the horizon counts as zeros, and what the track withholds is left out.

    Attributes:
        size: How many numbers that makes; 0 without a preview.
    """

    def __init__(self, scenario: Scenario, track: Track, copies: int) -> None:
        (self._horizon, n, d, k), rounds = scenario.size, scenario.preview
        stops = np.unique(np.minimum(2 ** np.arange(rounds.bit_length() + 1), rounds))
        stops = stops[stops > 0]
        self._leads = (stops - 1).tolist() if track.shows("costs") else []
        self._means = None
        if scenario.has_forecast and track.shows("disturbances"):
            budgets.within_budget("The forecasts", min(rounds, self._horizon), copies, n, d)
            spans = np.searchsorted(stops, np.arange(rounds), side="right")
            within = spans == np.arange(len(stops))[:, None]
            self._means = (within / within.sum(axis=1, keepdims=True))[:, : self._horizon]
        self._to_state = None  # from y, the least state that would give it
        if self._leads and not track.shows("states"):
            self._to_state = np.linalg.pinv(scenario.system.output_matrix).T
        self._width = kernels.width(d + k, copies * n)
        self.size = len(self._leads) * (d + k) + (self._means is not None) * len(stops) * d

    def of(self, episodes: Episodes, rounds: Array, seen: Array, actions: Array) -> Array:
        """Shape (copies, n, size), from each copy's round, what is seen now and the last u."""
        states = seen if self._to_state is None else seen @ self._to_state
        points = np.concatenate((states, actions), axis=-1)
        parts = [self._gradients(episodes, rounds + lead, points) for lead in self._leads]
        if self._means is not None and episodes.forecasts is not None:
            w = episodes.forecasts.made(episodes.disturbances, np.arange(len(rounds)), rounds)
            means = np.tensordot(self._means, w, 1)
            parts += [np.broadcast_to(mean, states.shape) for mean in means]
        return np.concatenate(parts, axis=-1)

    def _gradients(self, episodes: Episodes, rounds: Array, points: Array) -> Array:
        gradients, past_end = np.zeros_like(points), rounds >= self._horizon
        if (costs := episodes.costs) is not None:
            local, network = np.zeros((2, *points.shape[:2]))
            priced = np.minimum(rounds, self._horizon - 1), points, local, gradients, network
            costs.evaluate(0, len(points), self._width, *priced, False)
            costs.add_others(*priced, False)
            gradients[past_end] = 0
        return gradients
