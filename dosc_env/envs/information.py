"""What a controller is told: facts before an episode, a preview before a round, feedback after."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from dosc_env.envs.inbox import Inbox
from dosc_env.envs.post import Post
from dosc_env.envs.tracks import TRACKS
from dosc_env.envs.traffic import Traffic
from dosc_env.errors import InputError
from dosc_env.model import checks
from dosc_env.model.arrays import Array, frozen
from dosc_env.model.channel import IDEAL, ChannelFacts
from dosc_env.model.compressors import Compressor
from dosc_env.model.cost_sequence import RoundCost
from dosc_env.model.coupling import Coupling
from dosc_env.model.limits import ActionLimits, StateLimits, symmetric_limits
from dosc_env.model.network import Network
from dosc_env.model.system import LinearSystem
from dosc_env.model.wiring import numbers_of


class _OnTrack:
    """Explains why an attribute that the track withholds is missing."""

    __slots__ = ()

    if not TYPE_CHECKING:  # so that a type checker still finds misspelt names

        def __getattr__(self, name: str) -> object:
            track = "full" if name == "information" else getattr(self, "information", "full")
            raise TRACKS[track].refusal(type(self).__name__, name)


@dataclass(frozen=True, eq=False)
class Facts(_OnTrack):
    """What every agent knows in advance. Nothing here tells of a cost or a disturbance.

    Attributes:
        system: A read-only copy of the scenario's model. `unknown-dynamics` withholds it.
        network: Likewise, of its graph.
        horizon: T, the number of rounds.
        max_action: The largest magnitude in `action_limits`. Messages are clipped to it.
        max_state: A state coordinate past ±max_state ends the episode.
        message_size: How many numbers of an action are a message.
        observation_size: The size of one agent's observation.
        link_failure: The chance that a link is down, for each link and round.
        information: The track.
        private: Whether agents can meet different disturbances, as coupled ones always can.
        exact_model: Whether the plant is the model, in every round.
        limits: The scenario's `action_limits`, if it has any. `action_limits` is always there.
        preview: How many rounds a `Preview` covers; with 0 none is given.
        forecast_error: The scenario's e: at lead j a forecast of w is off by e·√(j + 1) of each
            coordinate's standard deviation. None if no forecast is made.
        state_limits: None, or what the states are to keep: `.low` and `.high`, each of shape (d,)
            with ±inf for an open side, and `.violation(states)`.
        channel: The channel's settings, but not who is down or lies.
        objective: "network" or "team".
        coupling: The scenario's, with both E and F, or None. It is part of the model, and
            `unknown-dynamics` withholds it likewise.
        coupled: Whether there is one.
        state_size: d.
        action_size: k.
        output_size: The size of what an observation starts with: y on the output track, else d.
    """

    system: LinearSystem = field(repr=False)
    network: Network
    horizon: int
    max_action: float
    max_state: float
    message_size: int = 0
    observation_size: int = 0
    link_failure: float = 0.0
    _: KW_ONLY
    information: str = "full"
    private: bool = False
    exact_model: bool = True
    limits: ActionLimits | None = None
    preview: int = 0
    forecast_error: float | None = None
    state_limits: StateLimits | None = None
    channel: ChannelFacts = IDEAL.facts
    objective: str = "network"
    coupling: Coupling | None = field(default_factory=lambda: None, repr=False)
    coupled: bool = field(init=False)
    state_size: int = field(init=False)
    action_size: int = field(init=False)
    output_size: int = field(init=False)

    def __post_init__(self) -> None:
        (d, k), track = self.system.B.shape, TRACKS[self.information]
        seen = d if track.shows("states") else self.system.output_size
        vars(self).update(state_size=d, action_size=k, output_size=seen)
        vars(self).update(coupled=self.coupling is not None)
        if not track.shows("system"):
            del vars(self)["system"], vars(self)["coupling"]

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        frozen(self)  # pickling and deep copying make arrays writable again

    @property
    def n_agents(self) -> int:
        """n."""
        return self.network.n_agents

    @cached_property
    def action_limits(self) -> ActionLimits:
        """What each input is clipped to: `.low` and `.high`, each of shape (k,)."""
        return self.limits or symmetric_limits(self.max_action, self.action_size)

    @property
    def common_disturbance(self) -> bool:
        """Whether `Feedback.disturbance` is one vector for all the agents."""
        return self.exact_model and not self.private

    def require_track(self, who: str, *tracks: str) -> None:
        """Decline any other track, as a controller's `check` should.

        Args:
            who: What the error calls the controller.
            *tracks: Those that it runs on.
        """
        if self.information not in tracks:
            raise InputError(
                f'{who} does not run on the "{self.information}" track, which gives only '
                f"{TRACKS[self.information].instead}. It runs on: {', '.join(tracks)}."
            )

    def informed(self, system: LinearSystem | None = None, private: bool | None = None) -> "Facts":
        """The facts of the full track, for a learner that is fed estimates of what is withheld.

        Args:
            system: The model to learn on; by default the one that is given.
            private: Whether the disturbances that it is fed differ by agent; by default as here.
        """
        return Facts(
            self.system if system is None else system,
            *(self.network, self.horizon, self.max_action, self.max_state),
            *(self.message_size, self.observation_size, self.link_failure),
            private=self.private if private is None else private,
            exact_model=self.exact_model,
            limits=self.limits,
            preview=self.preview,
            forecast_error=self.forecast_error,
            state_limits=self.state_limits,
            channel=self.channel,
            objective=self.objective,
            coupling=vars(self).get("coupling"),
        )

    def with_horizon(self, horizon: int) -> Self:
        """A copy that tells of another T, on any track.

        Args:
            horizon: That T.
        """
        changed = copy.copy(self)
        vars(changed).update(horizon=horizon)
        return changed

    @cached_property
    def action_shape(self) -> tuple[int, int]:
        """The shape that `Controller.act` returns: (n, k + message_size)."""
        return self.n_agents, self.action_size + self.message_size

    def silent(self, controls: Array) -> Array:
        """Whole actions, with zeros for any message.

        Args:
            controls: u, shape (n, k).
        """
        if not self.message_size:
            return controls
        return np.hstack((controls, np.zeros((len(controls), self.message_size))))


class _OfRound(_OnTrack):
    """What is made anew in each round, and so without its constructor."""

    __slots__ = ()

    @classmethod
    def on(cls, information: str, **parts: object) -> Self:
        """What a track gives of a round.

        Args:
            information: The track.
            **parts: Attributes by name. Those that the track withholds are left out.
        """
        made, withheld = object.__new__(cls), TRACKS[information].withheld
        parts["information"] = information
        for name, part in parts.items():
            if name not in withheld:
                setattr(made, name, part)
        return made


@dataclass(slots=True, eq=False, repr=False)
class Preview(_OfRound):
    """What is known of the coming rounds before the agents act. Entry j is for round t + j.

    It covers `facts.preview` rounds, or as many as are left. What the track withholds from
    `Feedback` is absent here too, and reading it raises `WithheldError`.

    Attributes:
        t: The round that is about to be played.
        costs: The functions f[i,t + j], exactly. Successive previews share them, read-only.
        disturbances: A forecast of w, or None if none is made. Its shape is (rounds, d) if
            `facts.common_disturbance`, and (rounds, n, d) if not.
        information: The track.
    """

    t: int
    costs: Sequence[RoundCost]
    disturbances: Array | None = None
    information: str = field(default="full", init=False)

    def __post_init__(self) -> None:
        self.t = checks.integer("t", self.t, 0)
        checks.instance("costs", self.costs, Sequence, "a list with an entry for each round")
        self.costs = tuple(self.costs)
        for cost in self.costs:
            checks.instance("Each of the costs", cost, RoundCost, "cost.revealed(d, k)")
        if self.disturbances is not None:
            self.disturbances = w = checks.real_array("disturbances", self.disturbances)
            if w.ndim not in (2, 3) or len(w) != len(self.costs):
                raise InputError(
                    f"disturbances must have a row for each of the {len(self.costs)} rounds of "
                    f"costs, shape (rounds, d) or (rounds, n, d), but have shape {w.shape}."
                )

    def of(self, agent: int) -> "Preview":
        """One agent's alone, for a `Node`: its own functions, and a forecast of shape (rounds, d).

        Args:
            agent: Which, from 0.
        """
        checks.integer("agent", agent, 0)
        parts: dict[str, object] = {"disturbances": None}
        if hasattr(self, "costs"):
            parts["costs"] = tuple(cost.of(agent) for cost in self.costs)
        if (w := getattr(self, "disturbances", None)) is not None:
            parts["disturbances"] = np.array(w if w.ndim == 2 else w[:, agent])
        return Preview.on(self.information, t=self.t, **parts)


@dataclass(slots=True, eq=False, repr=False)
class Feedback(_OfRound):
    """What a round revealed once the agents had acted. Row i belongs to agent i.

    The arrays and the cost tables are copies, so changing them changes no score. What the track
    withholds is absent, and reading it raises `WithheldError`.

    Attributes:
        t: The round, from 0.
        costs: The functions f[i,t], which can be evaluated anywhere.
        states: x[t], shape (n, d).
        actions: u[t] as applied, after clipping, shape (n, k).
        disturbance: x[t+1] − A x[t] − B u[t] by the model, which is w[t] if the model is exact,
            and any coupling. Its shape is (d,) if `facts.common_disturbance`, and (n, d) if not.
        failed_links: Which of `network.links` were down by `link_failure`, or None without it.
        network: The graph.
        information: The track.
        next_states: x[t+1], shape (n, d).
        cost_values: f[i,t] at the point that agent i played, shape (n,).
        outputs: y[t], shape (n, outputs), on the output track alone.
        next_outputs: y[t+1], likewise.
    """

    t: int
    costs: RoundCost
    states: Array
    actions: Array
    disturbance: Array
    network: Network
    failed_links: Array | None
    information: str = "full"
    next_states: Array = field(init=False)
    cost_values: Array = field(init=False)
    outputs: Array = field(init=False)
    next_outputs: Array = field(init=False)
    _send: Callable[..., Any] | None = field(init=False, default=None)

    def mix(self, values: Array, compressor: Compressor | None = None) -> Array:
        """One gossip step: v_i + Σ_j P_ij (heard_j − v_i), over the j whose message arrives now.

        On the ideal network that is P @ values. It is counted. Under a delay, a round's k-th call
        of `mix` or `exchange` hears the k-th calls of earlier rounds.

        Args:
            values: What each agent sends, shape (n, ...). The result has the same shape.
            compressor: A `toolkit.Rounding`, `TopK` or `Sign`, for what leaves. v_i stays exact.
        """
        values, n = np.asarray(values), self.network.n_agents
        if values.shape[:1] != (n,) and values.shape[-2:-1] == (n,):  # a stack of (n, width)
            return np.moveaxis(self.mix(np.moveaxis(values, -2, 0), compressor), 0, -2)
        rows, paired = self._rows(values)
        mixed: Array = self._sent(rows, compressor, False)
        return (mixed.view(np.complex128) if paired else mixed).reshape(values.shape)

    def exchange(self, values: Array, compressor: Compressor | None = None) -> Inbox:
        """One gossip step that keeps each neighbour's message apart. It is counted as `mix` is.

        Args:
            values: What each agent sends, shape (n, ...).
            compressor: As for `mix`.
        """
        rows, paired = self._rows(values := np.asarray(values))
        inbox: Inbox = self._sent(rows, compressor, True)
        messages = inbox.messages.view(np.complex128) if paired else inbox.messages
        messages = messages.reshape(inbox.age.shape + values.shape[1:])
        return Inbox(messages, inbox.age, inbox.senders, inbox.weights)

    def _rows(self, values: Array) -> tuple[Array, bool]:
        if values.shape[:1] != (n := self.network.n_agents,):
            raise InputError(
                f"The values to mix need the agents on their first axis, shape ({n}, ...), but "
                f"have shape {values.shape}."
            )
        return numbers_of(values.reshape(n, -1))

    def _sent(self, rows: Array, compressor: Compressor | None, apart: bool) -> Any:
        if (send := getattr(self, "_send", None)) is not None:
            return send(rows, compressor, apart)
        post = Post(self.network, IDEAL, Traffic())  # for feedback that no environment made
        return post.send(post.at_once(1, self.t, self.failed_links), rows, compressor, apart)
