"""One round, written against the array API. `envs.simulator` is its compiled twin.

Arrays lead with the copies, or with nothing under `vmap`, so every index here counts from the end.
"""

from typing import NamedTuple

import numpy as np

from dosc_env.envs.aids import Normalization, Residual
from dosc_env.envs.observation_builder import filter_bank
from dosc_env.envs.simulator import Simulator
from dosc_env.envs.tracks import TRACKS
from dosc_env.functional.backends import Tensor
from dosc_env.functional.episodes import Lookup, Tables, adversaries, formulas
from dosc_env.model.array_api import namespace
from dosc_env.model.coupling import Pushes
from dosc_env.model.disturbances.adaptive import push


class Coupled(NamedTuple):
    """A coupling, with G by places as the graph is.

    Attributes:
        effect: [E F]ᵀ, shape (m, d).
        pushers: Who pushes each agent, shape (n, places); None for the mean.
        weights: G_ij for each of those, with 0 for nobody.
    """

    effect: Tensor
    pushers: Tensor | None = None
    weights: Tensor | None = None

    @classmethod
    def of(cls, pushes: Pushes) -> "Coupled":
        """In NumPy."""
        if (G := pushes.weights) is None:
            return cls(pushes.effect.T)
        counts = np.diff(G.indptr)
        taken = np.arange(counts.max()) < counts[:, None]
        pushers, weights = np.zeros(taken.shape, int), np.zeros(taken.shape)
        pushers[taken], weights[taken] = G.indices, G.data
        return cls(pushes.effect.T, pushers, weights)

    def pushes(self, points: Tensor) -> Tensor:
        """What each agent receives, shape (..., 1 or n, d)."""
        given = points @ self.effect
        if self.weights is None:
            return given.mean(-2)[..., None, :]
        return (self.weights[..., None] * given[..., self.pushers, :]).sum(-2)


class Constants(NamedTuple):
    """What all episodes share.

    Attributes:
        plants: The true [A B]ᵀ, shape (1 or T, m, d).
        model: That which the agents are told, shape (m, d).
        outputs: Cᵀ.
        limits: The lows and the highs of an action and its message, shape (2, k + message_size).
        starts: Shape (n, d).
        senders: Who is in each place, shape (n, places), with 0 for nobody.
        taken: 1 where somebody is.
        weights: P_ij in each turn, shape (turns, n, places), with 0 for nobody.
        bank: The history's lags and the spectral filters, shape (features, memory).
    """

    plants: Tensor
    model: Tensor
    outputs: Tensor
    limits: Tensor
    starts: Tensor
    senders: Tensor
    taken: Tensor
    weights: Tensor
    bank: Tensor
    residual: Residual | None
    normalization: Normalization | None
    coupled: Coupled | None

    @classmethod
    def of(cls, simulator: Simulator) -> "Constants":
        """In NumPy."""
        scenario, options = simulator.scenario, simulator.options
        system, wiring = scenario.system, scenario.network.wiring
        return cls(
            np.concatenate(scenario.dynamics, axis=2).mT,
            np.hstack((system.A, system.B)).T,
            system.output_matrix.T,
            simulator.limits,
            np.broadcast_to(scenario.starts, (scenario.n_agents, system.state_size)),
            wiring.by_place(wiring.senders, 0),
            1.0 * (wiring.places >= 0),
            wiring.by_place(wiring.turns, 0.0),
            filter_bank(scenario, options).T,
            simulator.residual,
            simulator.normalization,
            Coupled.of(simulator.pushes) if simulator.pushes else None,
        )


class Moment(NamedTuple):
    """What changes from round to round. Each array leads with the copies.

    Attributes:
        t: The round to play next.
        x: The true states, shape (copies, n, d).
        observed: The observations before they are normalised or clipped.
        past: What the history is made from, newest first, shape (copies, n, memory, size).
        local_cost: In the last round, shape (copies, n). No aid changes it.
        network_cost: Likewise.
        diverged: Whether a state has passed `max_state`.
    """

    t: Tensor
    x: Tensor
    observed: Tensor
    past: Tensor
    local_cost: Tensor
    network_cost: Tensor
    diverged: Tensor


def _where(flags: Tensor, chosen: Tensor, other: Tensor) -> Tensor:
    """By copy: `flags` has only the leading axes of the other two."""
    flags = flags[(..., *[None] * (other.ndim - flags.ndim))]
    return namespace(other).where(flags, chosen, other)


class Step:
    """The rules of a scenario under some options. Its methods are pure.

    Args:
        simulator: One that has started an episode.
    """

    def __init__(self, simulator: Simulator) -> None:
        scenario, self._options, self._facts = (
            simulator.scenario,
            simulator.options,
            simulator.facts,
        )
        self._track, self._reward_scale = TRACKS[self._options.information], simulator.reward_scale
        self._formulas = formulas(simulator)
        self._adversaries = list(adversaries(scenario.disturbance))

    def first(self, fixed: Constants, tables: Tables, look: Lookup, t: Tensor) -> Moment:
        """Before round 0, for the copies whose rounds `t` are zeros. Each agent has heard zeros."""
        xp, facts = namespace(fixed.starts), self._facts
        x = xp.broadcast_to(fixed.starts, (*t.shape, *fixed.starts.shape))
        nothing = xp.zeros_like(x[..., 0])

        def zeros(*shape: int) -> Tensor:
            return xp.broadcast_to(nothing[(..., *[None] * len(shape))], (*nothing.shape, *shape))

        seen, d, k = self._seen(fixed, tables, look, t, x), facts.state_size, facts.action_size
        has_w = self._track.shows("disturbance")
        past = zeros(fixed.bank.shape[1], d if has_w else seen.shape[-1] + k)
        news = self._news(zeros(d + k), nothing)
        shared = zeros(news.shape[-1] + facts.message_size)
        parts = seen, zeros(d if has_w else k), news, shared, past
        observed = self._observed(fixed, *parts, fixed.taken, fixed.weights[0])
        return Moment(t, x, observed, past, nothing, nothing, t < 0)

    def is_over(self, now: Moment) -> Tensor:
        """For each copy."""
        return now.diverged | (now.t >= self._facts.horizon)

    def shown(self, fixed: Constants, now: Moment) -> Tensor:
        """The observations, as the options have them."""
        scaling, bound = fixed.normalization, self._options.max_observation
        shown = scaling.observations(now.observed) if scaling else now.observed
        return shown.clip(-bound, bound) if bound else shown

    def played(
        self, fixed: Constants, tables: Tables, look: Lookup, now: Moment, actions: Tensor
    ) -> tuple[Moment, Tensor]:
        """The next moment and the rewards. A copy that is over stays as it is, and gets 0."""
        xp, facts, k = namespace(actions), self._facts, self._facts.action_size
        t = now.t.clip(None, facts.horizon - 1)
        if fixed.residual:
            actions = fixed.residual.actions(now.observed, actions)
        actions = actions.clip(fixed.limits[0], fixed.limits[1])
        points = xp.concat((now.x, actions[..., :k]), axis=-1)
        local, gradients, network = self._priced(tables, look, t, points)

        w = look(tables.disturbances, t)
        for bound, apart in self._adversaries:
            drifts = now.x @ fixed.model[: facts.state_size]
            w = w + push(bound, drifts[..., None, :] if apart else drifts[..., None, :, :])
        if fixed.coupled:
            w = w + fixed.coupled.pushes(points)
        x = points @ fixed.plants[t if len(fixed.plants) > 1 else 0] + w
        diverged = xp.any(xp.abs(x) > facts.max_state, axis=(-2, -1))

        if self._track.shows("disturbance"):
            cause = xp.broadcast_to(w, x.shape) if facts.exact_model else x - points @ fixed.model
            newest = cause
        else:
            cause = actions[..., :k]
            newest = xp.concat((now.observed[..., : facts.output_size], cause), axis=-1)
        past = now.past
        if past.shape[-2]:
            past = xp.concat((newest[..., None, :], past[..., :-1, :]), axis=-2)
        news = self._news(gradients, local)
        shared = xp.concat((news, actions[..., k:]), axis=-1)
        weights = fixed.weights[t % len(fixed.weights) if len(fixed.weights) > 1 else 0]
        arrived = fixed.taken * look(tables.arrivals, t)
        seen = self._seen(fixed, tables, look, (t + 1).clip(None, facts.horizon - 1), x)
        observed = self._observed(fixed, seen, cause, news, shared, past, arrived, weights)

        costs = local if self._options.reward == "local" else network
        penalty = look(tables.penalty, t)[..., None] * diverged[..., None]
        then, over = Moment(t + 1, x, observed, past, local, network, diverged), self.is_over(now)
        rewards = _where(over, xp.zeros_like(costs), self._reward_scale * (costs + penalty))
        return Moment(*(_where(over, *pair) for pair in zip(now, then, strict=True))), rewards

    def _priced(
        self, tables: Tables, look: Lookup, t: Tensor, points: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Each agent's own cost, its gradient, and the network's cost at that agent's point."""
        each = []
        for (own, pooled), term in zip(self._formulas, tables.costs, strict=True):
            stage = look(term.schedule, t)
            mine = own.with_tables(look(table, stage) for table in term.own)
            values, slopes = mine.evaluate(points)
            if self._facts.objective == "team":
                whole = namespace(values).broadcast_to(values.sum(-1)[..., None], values.shape)
            else:
                everyones = pooled.with_tables(look(table, stage) for table in term.pooled)
                whole = everyones.value(points)
            each.append((values, slopes, whole))
        local, gradients, network = (sum(parts[1:], parts[0]) for parts in zip(*each, strict=True))
        return local, gradients, network

    def _seen(self, fixed: Constants, tables: Tables, look: Lookup, t: Tensor, x: Tensor) -> Tensor:
        return x if self._track.shows("states") else x @ fixed.outputs + look(tables.noise, t)

    def _news(self, gradients: Tensor, values: Tensor) -> Tensor:
        """What the track shows of a cost."""
        if not self._track.shows("states"):
            return gradients[..., :0]
        return gradients if self._track.shows("costs") else values[..., None]

    def _observed(
        self,
        fixed: Constants,
        seen: Tensor,
        cause: Tensor,
        news: Tensor,
        shared: Tensor,
        past: Tensor,
        arrived: Tensor,
        weights: Tensor,
    ) -> Tensor:
        """As `envs.observation_builder` lays them out."""
        xp, agents = namespace(seen), seen.shape[:-1]
        heard = shared[..., fixed.senders, :]
        pulls = (weights * arrived)[..., None] * (heard - shared[..., None, :])
        parts = [seen, cause, news, shared + pulls.sum(-2)]
        if len(fixed.bank):
            parts.append((fixed.bank @ past).reshape(*agents, len(fixed.bank) * past.shape[-1]))
        if self._options.observe_links:
            parts.append(xp.broadcast_to(arrived, heard.shape[:-1]))
        if self._options.observe_neighbours:
            size = heard.shape[-2] * heard.shape[-1]
            parts.append((arrived[..., None] * heard).reshape(*agents, size))
        return xp.concat(parts, axis=-1)
