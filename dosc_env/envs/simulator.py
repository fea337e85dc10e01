"""The one place where dynamics and costs are stepped, batched over copies and agents."""

from collections.abc import Sequence
from copy import deepcopy
from functools import cache, partial
from typing import cast

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike, DTypeLike

from dosc_env.envs import kernels
from dosc_env.envs.aids import Normalization, Residual
from dosc_env.envs.cost_tables import CostTables
from dosc_env.envs.episodes import Episodes
from dosc_env.envs.forecasts import Forecasts
from dosc_env.envs.information import Facts, Feedback, Preview
from dosc_env.envs.links import Links, Uniform
from dosc_env.envs.observation_builder import ObservationBuilder
from dosc_env.envs.options import Options
from dosc_env.envs.outlook import Outlook
from dosc_env.envs.post import Mailbox, Post
from dosc_env.envs.round import Round
from dosc_env.envs.threads import Shares
from dosc_env.envs.tracks import TRACKS
from dosc_env.envs.traffic import CountedNetwork, Meter, Traffic
from dosc_env.errors import InputError, OutOfOrderError
from dosc_env.model import checks
from dosc_env.model.arrays import Array, frozen
from dosc_env.model.cost_sequence import CostSequence, RoundCost
from dosc_env.model.coupling import Pushes
from dosc_env.model.limits import StateLimits
from dosc_env.model.scenario import Scenario
from dosc_env.model.seeds import RESERVED_SEEDS, training_seed
from dosc_env.model.wiring import Heard
from dosc_env.scenarios import load_scenario

_WRITTEN_INTO = (
    *(Episodes, CostTables, Forecasts, ObservationBuilder, Round),
    *(Links, Uniform, Mailbox, Post),
)


def _with_own_arrays(value: object) -> object:
    """`value`, with a copy in place of each read-only or memory-mapped array in its parts."""
    if isinstance(value, np.ndarray):
        return value if type(value) is np.ndarray and value.flags.writeable else np.array(value)
    if type(value) is list or type(value) is tuple:
        return type(value)(map(_with_own_arrays, value))
    if type(value) is dict:
        return {key: _with_own_arrays(part) for key, part in value.items()}
    if isinstance(value, Heard):
        return value._replace(ages=np.array(value.ages), sent=np.array(value.sent))
    if isinstance(value, _WRITTEN_INTO):
        for name in list(getattr(value, "__slots__", None) or vars(value)):
            setattr(value, name, _with_own_arrays(getattr(value, name)))
    return value


class Simulator:
    """`copies` independent episodes of one scenario, each at its own round.

    Any aids in `options` have been measured already: see `calibration.simulator_for`.
    """

    def __init__(self, scenario: Scenario, options: Options, copies: int = 1) -> None:
        horizon, n, d, k = scenario.size
        self.scenario, self.options = scenario, options
        self.copies = checks.integer("num_envs", copies, high=1_000_000)
        self._episodes = Episodes(scenario, copies, not TRACKS[options.information].shows("states"))
        self._shares = Shares(copies, options.threads)
        self._outlook = Outlook(scenario, TRACKS[options.information], copies)
        self._observer = ObservationBuilder(scenario, options, copies, self._outlook.size)
        self.links, self._traffic = Links.unless_ideal(scenario, copies), Traffic()
        self.post = Post(scenario.network, scenario.channel, self._traffic)
        self.facts = Facts(
            frozen(deepcopy(scenario.system)),
            CountedNetwork.copy_of(scenario.network, scenario.channel.facts, self._traffic),
            horizon,
            float(scenario.max_action),
            float(scenario.state_limit),
            options.message_size,
            self._observer.size,
            scenario.link_failure,
            information=options.information,
            private=scenario.private or scenario.coupling is not None,
            exact_model=scenario.plant is None,
            limits=None if scenario.action_limits is None else deepcopy(scenario.limits),
            preview=scenario.preview,
            forecast_error=scenario.forecast_error if scenario.has_forecast else None,
            state_limits=frozen(deepcopy(cast(StateLimits | None, scenario.state_limits))),
            channel=scenario.channel.facts,
            objective=scenario.objective,
            coupling=frozen(deepcopy(scenario.coupling)),
        )
        self.pushes = Pushes(scenario.coupling, scenario.network) if scenario.coupling else None
        self._is_team = scenario.objective == "team"
        self.residual = cast(Residual | None, options.residual or None)
        self.normalization = cast(Normalization | None, options.normalize or None)
        if self.residual:
            self.residual.check(k, options.message_size, self._observer.size)
        if self.normalization:
            self.normalization.check(self._observer.size)
        share = -1.0 if options.reward == "local" else -1 / n
        self.reward_scale = share / (self.normalization.reward_unit if self.normalization else 1)
        self.last_round = horizon  # after which an episode is truncated
        self.states = np.zeros((copies, n, d))
        self.rounds = np.zeros(copies, dtype=np.intp)
        self.diverged = np.zeros(copies, dtype=bool)
        self.last: Round | None = None
        self._previewed: dict[int, tuple[int, tuple[RoundCost, ...]]] = {}  # by copy: from when
        rows = 1 if self.facts.common_disturbance else n
        self._rooms = [Round.room(copies, scenario.size, rows) for _ in range(2)]
        self._k, self._action_shape = k, (copies, *self.facts.action_shape)
        self._widths = tuple(kernels.width(size, copies * n) for size in (d, k, d + k))
        self._model = np.hstack((scenario.system.A, scenario.system.B))
        self._plant = np.concatenate(scenario.dynamics, axis=2).copy()
        loudest = np.outer([-1, 1], np.full(options.message_size, scenario.max_action))
        self._starts, self.limits = scenario.starts, np.hstack((scenario.limits, loudest))
        self._adaptive, self._all = scenario.disturbance.adaptive, np.arange(copies)
        self._any_diverged, self._rounds_left = False, 0  # for the copy that is furthest on

    def __setstate__(self, state: dict[str, object]) -> None:
        """joblib and Ray hand workers their arrays in shared memory, and we write into ours."""
        vars(self).update({name: _with_own_arrays(part) for name, part in state.items()})

    @property
    def seeds(self) -> list[int | None]:
        """The seed of each copy's episode."""
        return self._episodes.seeds

    @property
    def disturbances(self) -> Array:
        """Every copy's w, shape (copies, T, 1 or n, d)."""
        return self._episodes.disturbances.swapaxes(0, 1)

    @property
    def sensor_noise(self) -> Array | None:
        """Every copy's v, shape (copies, T, n, outputs); None if the agents see their states."""
        noise = self._episodes.sensor_noise
        return None if noise is None else noise.swapaxes(0, 1)

    @property
    def forecasts(self) -> Forecasts | None:
        """The errors of the forecasts, if any are made."""
        return self._episodes.forecasts

    def observation_box(self, rows: int = 1) -> Box:
        """A new flat space for the observations of `rows` agents."""
        bound = self.options.observation_bound
        return Box(-bound, bound, (rows * self._observer.size,), np.float32)

    def action_box(self, rows: int = 1) -> Box:
        """A new flat space for the actions of `rows` agents."""
        if self.residual:
            return Box(-1, 1, (rows * self._action_shape[-1],), np.float32)
        low, high = np.tile(self.limits, rows).astype(np.float32)
        return Box(low, high, dtype=np.float32)

    def reset(self, seed: int | None = None) -> None:
        """Start every copy; with a seed, copy e plays the episode of seed + e."""
        first = None if seed is None else checks.integer("seed", seed, 0)
        seeds = [None if first is None else first + copy for copy in range(self.copies)]
        self.start(range(self.copies), seeds)
        self.last = None

    def restart(self, copies: Array) -> None:
        """Start the next episode in these copies."""
        self.start(copies.tolist(), [None] * len(copies))

    def start(self, copies: Sequence[int], seeds: Sequence[int | None]) -> None:
        """Start each of these copies on the episode of its seed, or on the next of its sequence."""
        if self.options.training:
            seeds = [s if s is None or s >= RESERVED_SEEDS else training_seed(s) for s in seeds]
        self._episodes.start(copies, seeds)
        if self.links is not None:
            self.links.start(copies, [cast(int, self.seeds[copy]) for copy in copies])
            self.post = Post(self.scenario.network, self.scenario.channel, self._traffic)
        self.rewind(chosen := np.array(copies, np.intp))
        self._observer.clear(chosen)
        self._previewed.clear()

    def rewind(self, copies: Array) -> None:
        """Put these copies back at the initial states, in round 0."""
        self.states[copies] = self._starts
        self.rounds[copies] = self.diverged[copies] = 0
        self._any_diverged = bool(self.diverged.any())
        self._rounds_left = self.last_round - int(self.rounds.max())

    def revive(self) -> None:
        """Let the copies that have diverged go on from x = 0, so that the others can finish."""
        self.states[self.diverged] = 0
        self.diverged[:] = self._any_diverged = False

    def cost_sequence(self, copy: int = 0) -> CostSequence:
        """All the costs of this copy's episode, for scoring in hindsight."""
        return self.require_started().sequence(copy)

    def require_started(self) -> CostTables:
        """Refuse to go on before the first reset."""
        if self._episodes.costs is None:
            raise OutOfOrderError("No episode has started: call reset() first.")
        return self._episodes.costs

    @property
    def any_finished(self) -> bool:
        """Whether any copy needs a reset."""
        return self._any_diverged or not self._rounds_left

    @property
    def truncated(self) -> Array:
        """Which copies reached the horizon without diverging."""
        return (self.rounds >= self.last_round) & ~self.diverged

    @property
    def finished(self) -> Array:
        """Which copies need a reset."""
        return (self.rounds >= self.last_round) | self.diverged

    def checked_actions(self, actions: ArrayLike, shape: tuple[int, ...]) -> Array:
        """A face's array of actions, given in `shape`, as (copies, n, k + message_size)."""
        try:
            array = np.asarray(actions)
        except ValueError:
            raise InputError(f"The actions are ragged: give an array of shape {shape}.") from None
        if array.shape != shape or array.dtype.kind not in "iuf":
            raise InputError(
                f"The actions must be real numbers of shape {shape}, but are "
                f"{array.dtype.name} of shape {array.shape}."
            )
        return array.astype(np.float64, order="C", copy=not array.flags.writeable).reshape(
            self._action_shape
        )

    def require_finite(self, actions: Array) -> None:
        """Name the first agent whose action is NaN or infinite."""
        if not (finite := np.isfinite(actions)).all():
            copy, agent, _ = np.argwhere(~finite)[0]
            where = f" in copy {copy}" if self.copies > 1 else ""
            raise InputError(
                f"The action of agent_{agent}{where} is NaN or infinite in round "
                f"{self.rounds[copy]}: return finite numbers."
            )

    def step(self, actions: Array) -> Round:
        """Play one round from actions of shape (copies, n, k + message_size).

        Whatever can raise comes before the first change of state.
        """
        costs, (d, k, m) = self.require_started(), self._widths
        if self._any_diverged or not self._rounds_left:
            raise OutOfOrderError("The episode is over: call reset() before the next step().")
        if self.residual:
            self.require_finite(actions)
            actions = self.residual.actions(self._unscaled(np.float64), actions)
        shares, episodes, rounds, now = self._shares, self._episodes, self.rounds, self._rooms[0]
        limited = d, k, self.limits, self.states, actions, now.points, now.clipped
        finite, messages = all(shares(kernels.motion.apply_limits, *limited)), None
        if self.options.message_size or not finite:
            self.require_finite(actions)
            messages = actions[..., self._k :].clip(*self.limits[:, self._k :])
        priced = rounds, now.points, now.local_costs, now.gradients, now.network_costs
        shares(costs.evaluate, m, *priced, not self._is_team)
        costs.add_others(*priced, not self._is_team)
        if self._is_team:
            now.network_costs[:] = now.local_costs.sum(axis=1, keepdims=True)
        if self._adaptive:
            episodes.react(rounds, self.states)
        if self.links is not None:
            now.deliveries = self.links.advance(rounds)

        now.seen, self.states = self.seen(), now.next_states
        moving = d, m, self._plant, episodes.disturbances, rounds, now.points, self.facts.max_state
        lost = shares(kernels.motion.advance, *moving, self.states, now.residuals, self.diverged)
        if self.pushes:
            self.states += (pushes := self.pushes(now.points))
            now.residuals += pushes
            self.diverged[:] = (np.abs(self.states) > self.facts.max_state).any(axis=(1, 2))
            lost = [bool(self.diverged.any())]
        if not self.facts.exact_model:
            np.subtract(self.states, now.points @ self._model.T, out=now.residuals)
        rounds += 1
        self._any_diverged, self._rounds_left = any(lost), self._rounds_left - 1
        self._observer.record(now, messages)
        self._rooms.reverse()
        self.last = now
        return now

    def costs_as_rewards(self, played: Round) -> Array:
        """Minus the own cost, or minus the network's or team's over n, shape (copies, n)."""
        local = self.options.reward == "local"
        return self.reward_scale * (played.local_costs if local else played.network_costs)

    def rewards(self, played: Round) -> Array:
        """The rewards of the round just played, with the penalty for diverging."""
        rewards = self.costs_as_rewards(played)
        if self._any_diverged:
            for copy in np.flatnonzero(self.diverged).tolist():
                rewards[copy] += self.reward_scale * self.penalty(copy)
        return rewards

    def penalty(self, copy: int) -> float:
        """For diverging: more than this copy's episode could cost otherwise."""
        limits = self.facts.max_state, self.facts.max_action
        return self.cost_sequence(copy).ceiling(*limits, self._is_team) + 1

    def infos(self, played: Round | None) -> dict[str, Array]:
        """What the faces tell of a round, each (copies, n) and not a copy; zeros for None."""
        box = self.facts.state_limits
        if played is None:
            names = ["local_cost", "network_cost", "clipped", *["violation"] * (box is not None)]
            return {name: np.zeros(self.states.shape[:2]) for name in names}
        infos = {
            "local_cost": played.local_costs,
            "network_cost": played.network_costs,
            "clipped": played.clipped,
        }
        return infos if box is None else infos | {"violation": box.violation(played.next_states)}

    def seen(self) -> Array:
        """What the agents measure now: their states, or y on the output track."""
        if (noise := self._episodes.sensor_noise) is None:
            return self.states
        # The look after the last round, which nobody acts on, repeats that round's noise.
        noise = noise[np.minimum(self.rounds, self.facts.horizon - 1), self._all]
        return np.asarray(self.states @ self.scenario.system.output_matrix.T + noise)

    def met_disturbances(self, copy: int = 0) -> Array:
        """A copy of this episode's w so far as it is fixed: (T, d), or (T, n, d) if private."""
        return np.array(self.disturbances[copy, :, slice(None) if self.scenario.private else 0])

    def observe(self, dtype: DTypeLike = np.float32) -> Array:
        """Observations, shape (copies, n, observation size)."""
        if self.normalization:
            shown = self.normalization.observations(self._unscaled(np.float64)).astype(dtype)
        else:
            shown = self._unscaled(dtype)
        if bound := self.options.max_observation:
            shown.clip(-bound, bound, out=shown)
        return shown

    def _unscaled(self, dtype: DTypeLike) -> Array:
        seen = self.seen()
        ahead = self._ahead(seen) if self._outlook.size else None
        return self._observer.observe(seen, ahead, dtype, self._shares)

    def _ahead(self, seen: Array) -> Array:
        actions = np.zeros((*seen.shape[:2], self._k))
        if self.last is not None:
            begun = self.rounds > 0
            actions[begun] = self.last.points[begun, :, -self._k :]
        # No round is left after diverging, and a user's cost need not be finite out there.
        rounds = np.where(self.diverged, self.facts.horizon, self.rounds)
        seen = np.where(self.diverged[:, None, None], 0.0, seen)
        return self._outlook.of(self._episodes, rounds, seen, actions)

    def links_up(self) -> Array:
        """Which columns of `edge_index` delivered in each copy's last round."""
        return self._observer.arrived()

    def meter(self) -> Meter:
        """Counts what a controller sends from now on, in each copy."""
        linked = len(self.facts.network.links) > 0
        return Meter(self._traffic, self.facts.channel, self.options.message_size, linked)

    def preview(self, copy: int = 0) -> Preview:
        """What this copy's agents know of the coming rounds."""
        costs, t, w = self.cost_sequence(copy), self.rounds.item(copy), None
        stop = min(t + self.facts.preview, self.facts.horizon)
        first, known = self._previewed.get(copy, (t, ()))
        known = known[t - first :]  # only the rounds that are new need copying
        known += tuple(costs.revealed(s).read_only() for s in range(t + len(known), stop))
        self._previewed[copy] = t, known
        if (forecasts := self.forecasts) is not None:
            one = slice(copy, copy + 1)
            w = forecasts.made(self._episodes.disturbances, self._all[one], self.rounds[one])
            w = np.broadcast_to(w[: stop - t, 0], (stop - t, *self.states.shape[1:]))
            w = (w[:, 0] if self.facts.common_disturbance else w).copy()
        return Preview.on(self.options.information, t=t, costs=known, disturbances=w)

    def feedback(self) -> Feedback:
        """What the last round revealed, for a simulator of one copy."""
        if (played := self.last) is None:
            raise OutOfOrderError("A cost is revealed only after acting: call step() first.")
        points, failed, now = played.points[0], played.failed_links, self.seen()[0].copy()
        before, rows = played.seen[0].copy(), 0 if self.facts.common_disturbance else slice(None)
        # Each array is a copy, as a view would carry what is withheld in its base.
        return Feedback.on(
            self.options.information,
            t=(t := self.rounds.item() - 1),
            costs=self.cost_sequence().revealed(t),
            cost_values=played.local_costs[0].copy(),
            states=before,
            outputs=before,
            next_states=now,
            next_outputs=now,
            actions=points[:, -self._k :].copy(),
            disturbance=played.residuals[0, rows].copy(),
            network=self.facts.network,
            failed_links=None if failed is None else failed[0].copy(),
            _send=partial(self.post.send, played.deliveries),
        )


@cache
def load_kernels() -> None:
    """Compile the kernels, or read them from the cache, so that no deadline counts that."""
    simulator = Simulator(load_scenario("synthetic", horizon=1), Options())
    simulator.reset(0)
    simulator.step(np.zeros((1, *simulator.facts.action_shape)))
    simulator.observe(np.float64)
    simulator.feedback().exchange(simulator.states[0]).mix(simulator.states[0])
