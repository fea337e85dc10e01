"""What each agent sees before it acts."""

import numpy as np
from numpy.typing import DTypeLike

from dosc_env.envs import kernels
from dosc_env.envs.options import Options
from dosc_env.envs.post import Mailbox
from dosc_env.envs.round import Round
from dosc_env.envs.threads import Shares
from dosc_env.envs.tracks import TRACKS
from dosc_env.model import budgets, filters
from dosc_env.model.arrays import Array
from dosc_env.model.scenario import Scenario
from dosc_env.model.wiring import AGE, Heard

_GAMMA_WITHOUT_MODEL = 0.1  # the largest that `filters.default_gamma` gives


def filter_bank(scenario: Scenario, options: Options) -> Array:
    """The history's lags beside the spectral filters, padded to one length."""
    lags, spectral = np.eye(options.history), np.empty((0, 0))
    if options.spectral_features:
        gamma = _GAMMA_WITHOUT_MODEL
        if TRACKS[options.information].shows("system"):
            gamma = filters.default_gamma(scenario.system, scenario.system.neutral_gain)
        spectral = filters.spectral(gamma, filters.default_memory(gamma), options.spectral_features)
    memory = max(len(lags), len(spectral))
    return np.hstack([np.pad(part, ((0, memory - len(part)), (0, 0))) for part in (lags, spectral)])


class ObservationBuilder:
    """Builds observations of shape (copies, n, size) from these parts, in order.

    | Part | On the full track | Where that is withheld |
    |---|---|---|
    | what is seen now | the state (d) | the output |
    | what last moved it | the disturbance (d) | the agent's action (k) |
    | news of its last cost | the gradient (d + k) | the value (1), or else nothing |
    | the P-weighted mix of that news, then of the messages (message_size) | | |
    | the past, newest first (history), then filtered (spectral_features) | of w | of (seen, u) |
    | by neighbour: that its message arrived (observe_links) | | |
    | by neighbour: its news, then its message (observe_neighbours) | | |
    | the `Outlook`, of `ahead` numbers | | |
    """

    def __init__(self, scenario: Scenario, options: Options, copies: int, ahead: int) -> None:
        (_, n, d, k), track = scenario.size, TRACKS[options.information]
        self._k, self._bank = k, filter_bank(scenario, options).T
        self._has_w, self._has_gradients = track.shows("disturbance"), track.shows("costs")
        seen = d if track.shows("states") else scenario.system.output_size
        self._news = (d + k if self._has_gradients else 1) * track.shows("states")
        cause, remembered = (d, d) if self._has_w else (k, seen + k)
        alike = not scenario.private and scenario.plant is None and scenario.coupling is None
        rows = 1 if self._has_w and alike else n
        widths = seen, cause, self._news, self._news + options.message_size
        self._widths = tuple(kernels.width(size, copies * n) for size in widths)
        self._features_from = seen + cause + 2 * self._news + options.message_size
        self._features_to = self._features_from + len(self._bank) * remembered
        self._options, self._wiring = options, scenario.network.wiring
        apart = options.observe_links + options.observe_neighbours * widths[-1]
        self._ahead_from = self._features_to + (apart and apart * self._wiring.places.shape[1])
        self.size = self._ahead_from + ahead
        budgets.within_budget("The observations", copies, n, self.size)
        past = copies, rows, self._bank.shape[1], remembered
        budgets.within_budget("The history", *past)
        self._past, self._causes = np.zeros(past), np.zeros((copies, rows, cause))
        self._shared = np.zeros((copies, n, self._news + options.message_size))
        self._mailbox = Mailbox(scenario.network, scenario.channel, 0)
        self._compressor = scenario.channel.facts.compressor()
        at_once = np.empty((copies, 0), AGE), np.empty((0, 0, 0, 0)), 0
        self._heard = self._wiring.heard(*at_once, np.zeros(copies, int))

    def clear(self, copies: Array) -> None:
        """Forget these copies' episodes. Before its first round, an agent has heard zeros."""
        self._past[copies] = self._causes[copies] = self._shared[copies] = 0
        if self._heard.ages.size:
            self._heard.ages[copies] = self._heard.sent[:, copies] = 0

    def _by_arc(self) -> Heard:
        """The last round's gossip, with an age for each arc even on the ideal network."""
        if self._heard.ages.size:
            return self._heard
        ages = np.zeros((len(self._shared), len(self._wiring.senders)), AGE)
        return self._heard._replace(ages=ages, sent=self._shared[None], newest=0)

    def arrived(self) -> Array:
        """Over which arcs a message arrived in the last round, shape (copies, arcs)."""
        return self._by_arc().ages >= 0

    def record(self, played: Round, messages: Array | None) -> None:
        """Take in what a round revealed."""
        self._causes = played.residuals if self._has_w else played.points[..., -self._k :].copy()
        news = played.gradients if self._has_gradients else played.local_costs[..., None].copy()
        if not self._news:
            news = news[..., :0].copy()
        self._shared = news if messages is None else np.concatenate((news, messages), -1)
        if (now := played.deliveries) is not None:
            self._heard = self._mailbox.send(now, self._shared, self._compressor, [self._news])
        if self._past.size:
            newest = self._causes if self._has_w else np.dstack((played.seen, self._causes))
            self._past = np.concatenate((newest[:, :, None], self._past[:, :, :-1]), axis=2)

    def observe(self, seen: Array, ahead: Array | None, dtype: DTypeLike, shares: Shares) -> Array:
        """A fresh array of observations, given the states or outputs now, and any outlook."""
        out = np.empty((len(seen), seen.shape[1], self.size), dtype)
        parts = seen, self._causes, self._shared, *self._heard
        shares(kernels.observations.fill, *self._widths, *parts, out)
        if self._past.size:
            features = (self._bank @ self._past).reshape(*self._past.shape[:2], -1)
            out[..., self._features_from : self._features_to] = features
        if self._ahead_from > self._features_to:
            out[..., self._features_to : self._ahead_from] = self._by_neighbour()
        if ahead is not None:
            out[..., self._ahead_from :] = ahead
        return out

    def _by_neighbour(self) -> Array:
        (ages, messages), parts = self._wiring.apart(self._by_arc()), []
        if self._options.observe_links:
            parts.append(ages >= 0)
        if self._options.observe_neighbours:
            parts.append(messages.reshape(*ages.shape[:2], -1))
        return np.concatenate(parts, axis=2)
