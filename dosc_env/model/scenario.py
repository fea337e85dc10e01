"""A whole problem, and the random streams that make an episode of it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dosc_env.errors import InputError
from dosc_env.model import budgets, checks, delay, joint, spelling, topologies
from dosc_env.model.arrays import Array
from dosc_env.model.channel import IDEAL, Channel, laid_over
from dosc_env.model.cost_sequence import CostSequence, Size
from dosc_env.model.costs import Cost
from dosc_env.model.coupling import OBJECTIVES, Coupling, as_coupling, completed
from dosc_env.model.disturbances import Disturbance, Private
from dosc_env.model.dynamics import Dynamics, Plant, checked_plant, dynamics_of
from dosc_env.model.limits import (
    WIDEST,
    ActionLimits,
    StateLimits,
    checked_limits,
    checked_state_limits,
    symmetric_limits,
)
from dosc_env.model.metrics import Metrics
from dosc_env.model.network import Network, Topology
from dosc_env.model.stacks import leading
from dosc_env.model.system import LinearSystem

OVERRIDES = (
    "n_agents",
    "topology",
    "horizon",
    "max_action",
    "max_state",
    "link_failure",
    "private",
    "action_limits",
    "initial_state",
    "preview",
    "forecast_error",
    "state_limits",
    "channel",
    "objective",
    "coupling",
)


class _Inherited(float):
    """A `max_action` that the caller did not type: the default, or what a copy carries over."""


_DEFAULT_MAX_ACTION: float = _Inherited(10.0)


@dataclass(frozen=True, eq=False)
class Scenario:
    """A whole problem: x[i,t+1] = A[t] x[i,t] + B[t] u[i,t] + w[i,t], and y = Cx + v.

    Attributes:
        system: The model that controllers are told. Without `plant` it is also the truth.
        network: Who talks to whom.
        disturbance: w, such as `disturbances.Noise(0.1)`.
        cost: f[i,t], such as `costs.Quadratic(Q, R)`.
        horizon: T, the number of rounds.
        max_action: Each action coordinate is clipped to ±max_action. With `action_limits`, leave
            it out: it becomes their largest magnitude.
        max_state: A state coordinate past ±max_state ends the episode as diverged.
            None means 10⁶ (W + ‖B‖ max_action + the largest initial coordinate), with a coupling's
            ‖F‖ added to ‖B‖; `state_limit` is the value in force.
        link_failure: The probability that a link is down, for each link and round.
        name: What tables and pictures call it.
        metrics: `metrics(costs, states, actions)` on a block of rounds returns named
            (rounds, n) arrays. Each is summed over rounds and averaged over agents, unless it is
            given as a `toolkit.Metric`.
        initial_state: Shape (d,), or (n, d) for each agent's own. None is zero.
        action_limits: (low, high), each a number or of shape (k,). They may exclude 0, and a
            side may be infinite.
        plant: The true dynamics, where they differ from `system`: a `LinearSystem`, whose C plays
            no part, or arrays (A, B), either or both with a leading axis of at least T rounds.
        sensor_noise: v, a disturbance as wide as y that each agent draws apart. Only the `output`
            track uses it.
        preview: For how many rounds, from the present one on, agents know their own costs before
            they act.
        forecast_error: None tells nothing of w. With a number e they also get a forecast of w for
            those rounds, which at lead j is off by e·√(j + 1) of each coordinate's standard
            deviation. An adaptive disturbance has no forecast.
        state_limits: (low, high), each a number or of shape (d,), with ±inf for an open side. They
            are requirements: the plant can pass them, and that is reported but costs nothing.
        channel: What happens to messages: delay, loss, rounding, and agents that are down or lie.
        objective: With "network", each agent's trajectory is charged all the agents' costs, and a
            run costs what its worst agent does. With "team", each agent pays its own cost on its
            own trajectory, and a run costs the sum.
        coupling: How the agents push one another. It needs the team objective.
    """

    system: LinearSystem
    network: Network
    disturbance: Disturbance
    cost: Cost
    horizon: int
    max_action: float = _DEFAULT_MAX_ACTION
    _: KW_ONLY
    max_state: float | None = None
    link_failure: float = 0.0
    name: str = "custom"
    metrics: Metrics | None = None
    initial_state: ArrayLike | None = None
    action_limits: tuple[ArrayLike, ArrayLike] | None = None
    plant: Plant | None = None
    sensor_noise: Disturbance | None = None
    preview: int = 0
    forecast_error: float | None = None
    state_limits: StateLimits | tuple[ArrayLike, ArrayLike] | None = None
    channel: Channel = IDEAL
    objective: str = "network"
    coupling: Coupling | None = None

    def __post_init__(self) -> None:
        checks.instance("system", self.system, LinearSystem, "LinearSystem(A, B)")
        checks.instance("network", self.network, Network, "Network.ring(8)")
        checks.instance("disturbance", self.disturbance, Disturbance, "disturbances.Replay(w)")
        checks.instance("cost", self.cost, Cost, "costs.Quadratic(Q, R)")
        checks.instance("name", self.name, str, '"my plant"')
        vars(self).update(
            horizon=checks.integer("horizon", self.horizon, high=budgets.MAX_HORIZON),
            link_failure=checks.number("link_failure", self.link_failure, 0.0, 1.0),
            preview=checks.integer("preview", self.preview, 0, budgets.MAX_PREVIEW),
            channel=Channel.of(self.channel),
        )
        self.channel.check(self.n_agents)
        if (error := self.forecast_error) is not None:
            vars(self).update(forecast_error=checks.number("forecast_error", error, 0.0, 1e6))
        if (box := self.state_limits) is not None:
            vars(self).update(state_limits=checked_state_limits(box, self.system.state_size))
        if self.max_state is not None:
            checks.positive("max_state", self.max_state, 1e36)
        self._check_limits()
        self._check_team()
        if self.plant is not None:
            vars(self).update(plant=checked_plant(self.plant, self.system))
            dynamics_of(self.plant, self.horizon)
        self.draw_disturbances(np.random.default_rng(0))
        self._check_initial_state()
        self._check_sensor_noise()
        self.cost.check(self.size)

    def _check_limits(self) -> None:
        largest = checks.positive("max_action", self.max_action, WIDEST)
        if self.action_limits is not None:
            limits = checked_limits(self.action_limits, self.system.action_size)
            if not isinstance(self.max_action, _Inherited) and largest != limits.largest:
                raise InputError("action_limits stand in place of max_action: give only one.")
            vars(self).update(action_limits=limits)
            largest = limits.largest
        vars(self).update(max_action=_Inherited(largest))

    def _check_team(self) -> None:
        spelling.one_of("objective", self.objective, OBJECTIVES)
        if self.coupling is None:
            return
        vars(self).update(
            coupling=completed(as_coupling(self.coupling), self.n_agents, self.system)
        )
        if self.objective != "team":
            raise InputError(
                'A coupling needs objective="team": coupled agents have no trajectories of their '
                "own to charge the network's cost on."
            )

    def _check_initial_state(self) -> None:
        if self.initial_state is None:
            return
        (_, n, d, _), given = self.size, checks.real_array("initial_state", self.initial_state)
        if given.shape not in ((d,), (n, d)):
            raise InputError(
                f"initial_state must have shape ({d},), or ({n}, {d}) for each agent's own, not "
                f"{given.shape}."
            )
        vars(self).update(initial_state=given)
        if np.abs(given).max() > self.state_limit:
            raise InputError(
                f"initial_state is past max_state = {self.state_limit:g}, so it has diverged "
                "already: raise max_state."
            )

    def _check_sensor_noise(self) -> None:
        if (noise := self.sensor_noise) is None:
            return
        checks.instance("sensor_noise", noise, Disturbance, "disturbances.Gaussian(0.01)")
        if noise.adaptive:
            raise InputError("sensor_noise cannot be adaptive: use one that the seed alone fixes.")
        shape = self.horizon, self.n_agents if noise.private else 1, self.system.output_size
        try:
            noise.draw_agents(self.system, shape, np.random.default_rng(0), True)
        except InputError as error:
            raise InputError(f"sensor_noise must be as wide as y. {error}") from None

    @property
    def n_agents(self) -> int:
        """n."""
        return self.network.n_agents

    @property
    def size(self) -> Size:
        """(T, n, d, k)."""
        return Size(self.horizon, self.n_agents, *self.system.B.shape)

    @property
    def private(self) -> bool:
        """Whether agents can meet different disturbances."""
        return self.disturbance.private

    @property
    def apart(self) -> bool:
        """Whether agents have comparators of their own, as their starts or disturbances differ."""
        return self.objective != "team" and (self.private or len(self.starts) > 1)

    @property
    def limits(self) -> ActionLimits:
        """The limits in force, from `action_limits` or `max_action`."""
        if isinstance(self.action_limits, ActionLimits):
            return self.action_limits
        return symmetric_limits(self.max_action, self.system.action_size)

    @property
    def has_forecast(self) -> bool:
        """Whether the preview tells of w."""
        return (
            self.preview > 0 and self.forecast_error is not None and not self.disturbance.adaptive
        )

    @property
    def starts(self) -> Array:
        """The initial states, shape (1, d) or (n, d)."""
        d = self.system.state_size
        return np.reshape(
            np.zeros(d) if self.initial_state is None else self.initial_state, (-1, d)
        )

    @property
    def dynamics(self) -> Dynamics:
        """The true plant's `A` and `B`, with a leading axis of length 1 or T."""
        return dynamics_of(self.system if self.plant is None else self.plant, self.horizon)

    @property
    def state_limit(self) -> float:
        """The size of a state coordinate at which an episode has diverged."""
        if self.max_state is not None:
            return self.max_state
        if np.isinf(bound := self.disturbance.bound):  # then one episode gives the scale
            bound = np.linalg.norm(self.draw_disturbances(np.random.default_rng(0)), axis=-1).max()
        reach = np.linalg.norm(self.system.B, 2)
        reach += np.linalg.norm(self.coupling.actions, 2) if self.coupling else 0
        size = bound + reach * self.max_action + np.abs(self.starts).max()
        return float(min(1e6 * size, 1e36))  # observations are float32

    def draw_disturbances(self, rng: np.random.Generator) -> Array:
        """The part of w that does not depend on the states: (T, d), or (T, n, d) if private.

        Args:
            rng: The stream to draw from.
        """
        horizon, n, d, _ = self.size
        shape = leading(rng) + ((horizon, n, d) if self.private else (horizon, d))
        budgets.within_budget("The disturbances", *shape)
        if self.private:
            drawn = self.disturbance.draw_agents(self.system, (horizon, n, d), rng, False)
        else:
            drawn = self.disturbance.draw(self.system, horizon, d, rng)
        w = checks.real_array("w", drawn)
        if w.shape != shape:
            raise InputError(f"The disturbance drew shape {w.shape}, but {shape} is needed.")
        return w

    def draw_sensor_noise(self, rng: np.random.Generator) -> Array:
        """One episode's v, shape (T, n, outputs).

        Args:
            rng: The stream to draw from.
        """
        shape = self.horizon, self.n_agents, self.system.output_size
        if self.sensor_noise is None:
            return np.zeros(leading(rng) + shape)
        return checks.real_array("v", self.sensor_noise.draw_agents(self.system, shape, rng, True))

    def draw_costs(self, rng: np.random.Generator) -> CostSequence:
        """One episode's f[i,t].

        Args:
            rng: The stream to draw from.
        """
        return self.cost.draw(self.size, rng)

    def replace(self, **overrides: object) -> "Scenario":
        """A changed copy.

        Args:
            **overrides: Any of n_agents, topology, horizon, max_action, max_state, link_failure,
                private, action_limits, initial_state, preview, forecast_error, state_limits,
                channel, objective and coupling, as in `toolkit.Settings`. None leaves one as it is,
                and coupling=False takes the coupling away.
        """
        for name in overrides:
            spelling.one_of("scenario option", name, OVERRIDES)
        changes: dict[str, Any] = {name: new for name, new in overrides.items() if new is not None}
        topology, n_agents = changes.pop("topology", None), changes.pop("n_agents", None)
        network = changed_network(self.network, topology, n_agents)
        private = checks.flag("private", changes.pop("private", False))
        if private and not isinstance(self.disturbance, Private):
            changes["disturbance"] = Private(self.disturbance)
        if "channel" in changes:
            changes["channel"] = laid_over(self.channel, changes["channel"])
        if changes.get("coupling") is False:
            changes["coupling"] = None
        if "max_action" in changes:
            changes.setdefault("action_limits", None)
        if network.n_agents != self.n_agents:
            changes["cost"] = self.cost.pinned(self.size)
        if network is self.network and not changes:
            return self
        return dataclasses.replace(self, network=network, **changes)

    def perturbed(self, dynamics: float = 0.0, inputs: float = 0.0) -> "Scenario":
        """A copy whose true plant is off, while controllers are told the same model.

        Args:
            dynamics: The true A − I grows by this share, so the state changes that much faster.
            inputs: The true B grows by this share.
        """
        rate = 1 + checks.number("dynamics", dynamics, -1.0, 100.0)
        gain = 1 + checks.number("inputs", inputs, -1.0, 100.0)
        true = self.system if self.plant is None else self.plant
        A, B = (true.A, true.B) if isinstance(true, LinearSystem) else map(np.asarray, true)
        d, A, B = delay.own_states(self), np.array(A), np.array(B)
        A[..., :d, :d] = np.eye(d) + rate * (A[..., :d, :d] - np.eye(d))
        A[..., :d, d:] *= gain  # a delayed input reaches the plant from among the states
        B[..., :d, :] *= gain
        return dataclasses.replace(self, plant=(A, B))

    def delayed(self, rounds: int) -> "Scenario":
        """A copy in which each action reaches the plant later: x[t+1] = A x + B u[t − rounds] + w.

        Its state is (x, u[t − rounds], …, u[t − 1]), and actions before round 0 are zero. Costs,
        metrics, disturbances and state limits still concern x alone, and an action is paid for
        when it is sent.

        Args:
            rounds: The input delay, a whole number from 0.
        """
        return dataclasses.replace(self, **delay.changes(self, rounds))

    def joint(self) -> "Scenario":
        """A team's problem as that of one agent, with n·d states and n·k inputs.

        They are those of agent 0, then of agent 1, and so on. A seed gives the same disturbances
        and costs as it gives the team. It is refused past 200 states and inputs in all.
        """
        if self.objective != "team":
            raise InputError(
                'Only a team is one joint problem: call replace(objective="team") first.'
            )
        return dataclasses.replace(self, **joint.changes(self))


def changed_network(network: Network, topology: "Topology | None", n_agents: int | None) -> Network:
    """`network` with another topology or size; None keeps what it has."""
    if topology is None:
        if n_agents in (None, network.n_agents):
            return network
        if network.topology not in topologies.NAMED:
            raise InputError("A custom network cannot be resized: pass a topology as well.")
        topology = network.topology
    if isinstance(topology, str):
        return Network.named(topology, network.n_agents if n_agents is None else n_agents)
    if isinstance(topology, Network):
        given = topology
    elif isinstance(topology, Sequence):
        given = Network.in_turn(topology, network.n_agents if n_agents is None else n_agents)
    elif getattr(topology, "is_directed", bool)():
        given = Network.directed(topology)
    else:
        given = Network.from_graph(topology)
    if n_agents not in (None, given.n_agents):
        raise InputError(f"The topology has {given.n_agents} agents: leave out n_agents.")
    return given
