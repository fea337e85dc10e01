"""The options that every face takes besides the scenario's own."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, TypedDict

from numpy.typing import ArrayLike

from dosc_env.envs.aids import OBSERVATION_CLIP, Normalization, Residual
from dosc_env.envs.tracks import TRACKS
from dosc_env.errors import InputError
from dosc_env.model import checks, spelling
from dosc_env.model.channel import Channel
from dosc_env.model.coupling import Coupling
from dosc_env.model.network import Topology
from dosc_env.model.recordings import for_training
from dosc_env.model.scenario import OVERRIDES, Scenario
from dosc_env.scenarios import ScenarioLike, load_scenario

RENDER_MODES = ("human", "rgb_array")
AIDS = ("residual", "normalize")
COLLECTING = "rgb_array_list"  # Gymnasium lists it among the modes only where it is in use


class Settings(TypedDict, total=False):
    """The keywords of every face. The first fifteen change the scenario, unless they are None.

    Attributes:
        n_agents: n, the number of agents.
        topology: A name that `Network.named` takes, a `Network`, a networkx graph, or a list of
            those to play in turn.
        horizon: T, the number of rounds.
        max_action: The limit on each action coordinate.
        max_state: The size of a state coordinate at which an episode has diverged.
        link_failure: The chance that a link is down, for each link and round.
        private: True gives each agent its own draw of the scenario's disturbance.
        action_limits: (low, high), in place of `max_action`. Either replaces the scenario's limits.
        initial_state: Shape (d,) or (n, d).
        preview: For how many rounds ahead the agents know their own costs.
        forecast_error: With a preview, they also get a forecast of w; 0 is a perfect one.
        state_limits: (low, high) that the states are to keep. Infos then hold `violation`.
        channel: A `Channel` in place of the scenario's, or a dictionary of the settings to change.
        objective: "network", or "team": each agent pays its own cost, and a run costs the sum.
        coupling: A `Coupling`, or a dictionary of its arguments. It needs the team objective.
            False takes the scenario's away.
        information: The track: "full" (default), "unknown-dynamics", "output" or "bandit".
        reward: "network" (default) for minus the network's or the team's cost over n; "local" for
            minus the own.
        message_size: An action ends in a message of this size for the neighbours.
        history: How many past disturbances the observation holds.
        spectral_features: How many spectrally filtered disturbances it holds.
        observe_links: Whether it shows, for each neighbour, that its message arrived last round.
        observe_neighbours: Whether it holds what each neighbour sent, apart.
        max_observation: Observations are clipped to ± this, so that their space has finite bounds.
        residual: True puts actions in ±1 about those of a base gain, which is chosen on training
            episodes. Where w is withheld, `history` is then 1 by default, and 4 on "output".
        normalize: True scales observations and rewards by fixed statistics of training episodes.
            This and `residual` also take what another environment's `aids` hold.
        training: True keeps every seed to episodes, and recorded rows, that are never scored.
        max_cycles: PettingZoo's name for `horizon`.
        render_mode: "rgb_array", "rgb_array_list" or "human".
        threads: How many threads share the copies of a batch; 1 by default. It changes no number.
    """

    n_agents: int | None
    topology: "Topology | None"
    horizon: int | None
    max_action: float | None
    max_state: float | None
    link_failure: float | None
    private: bool | None
    action_limits: tuple[ArrayLike, ArrayLike] | None
    initial_state: ArrayLike | None
    preview: int | None
    forecast_error: float | None
    state_limits: tuple[ArrayLike, ArrayLike] | None
    channel: Channel | Mapping[str, Any] | None
    objective: str | None
    coupling: Coupling | Mapping[str, Any] | bool | None
    information: str
    reward: str
    message_size: int
    history: int
    spectral_features: int
    observe_links: bool
    observe_neighbours: bool
    max_observation: float | None
    residual: bool | Residual
    normalize: bool | Normalization
    training: bool
    max_cycles: int | None
    render_mode: str | None
    threads: int


@dataclass(frozen=True)
class Options:
    """How a scenario is shown to learners. None of these changes the plant or its costs."""

    reward: str = "network"
    message_size: int = 0
    history: int = 0
    spectral_features: int = 0
    render_mode: str | None = None
    information: str = "full"
    threads: int = 1
    observe_links: bool = False
    observe_neighbours: bool = False
    max_observation: float | None = None
    training: bool = False
    residual: bool | Residual = False
    normalize: bool | Normalization = False

    def __post_init__(self) -> None:
        spelling.one_of("information", self.information, tuple(TRACKS))
        spelling.one_of("reward", self.reward, ("network", "local"))
        for name in ("message_size", "history", "spectral_features"):
            vars(self)[name] = checks.integer(name, getattr(self, name), 0, 10_000)
        for name in ("observe_links", "observe_neighbours", "training"):
            vars(self)[name] = checks.flag(name, getattr(self, name))
        for name, measured in (("residual", Residual), ("normalize", Normalization)):
            if not isinstance(given := getattr(self, name), measured):
                vars(self)[name] = checks.flag(name, given)
        if self.max_observation is not None:
            checks.positive("max_observation", self.max_observation)
        checks.integer("threads", self.threads, high=1024)
        if self.render_mode is not None:
            spelling.one_of("render_mode", self.render_mode, (*RENDER_MODES, COLLECTING))

    @property
    def observation_bound(self) -> float:
        """What no entry of an observation passes."""
        return min(
            self.max_observation or math.inf, OBSERVATION_CLIP if self.normalize else math.inf
        )

    @property
    def aids(self) -> dict[str, Any]:
        """`residual` and `normalize`, of those that are on."""
        return {name: aid for name in AIDS if (aid := getattr(self, name))}


OPTIONS = tuple(field.name for field in fields(Options))
# Those that change what a policy sees or sends.
SEEN_OPTIONS = (
    *("message_size", "history", "spectral_features"),
    *("observe_links", "observe_neighbours", "max_observation", *AIDS),
)


def env_options(options: Mapping[str, Any]) -> None:
    """Refuse what no environment would take as a controller's `env_options`.

    Args:
        options: Those of `Settings` that say what an agent observes and sends.
    """
    spelling.keywords("option", Options, options)
    if "information" in options:
        raise InputError("A controller cannot choose its track: give information= to the study.")
    Options(**options)


class _KeywordError(InputError, TypeError):
    """Worded and typed as Python's own, by which TorchRL finds the keywords to leave out."""


def resolve(scenario: ScenarioLike, settings: Mapping[str, Any]) -> tuple[Scenario, Options]:
    """Split a face's keyword arguments between the scenario and the options."""
    for name in settings:
        if name not in (known := (*OVERRIDES, *OPTIONS, "max_cycles")):
            hint = spelling.unknown("option", name, known)
            raise _KeywordError(f"Got an unexpected keyword argument {name!r}. {hint}")
    options = Options(**{name: settings[name] for name in OPTIONS if name in settings})
    if options.residual and "history" not in settings:
        options = replace(options, history=TRACKS[options.information].history)
    overrides = {name: settings[name] for name in OVERRIDES if name in settings}
    if (cycles := settings.get("max_cycles")) is not None:
        if overrides.get("horizon") not in (None, cycles):
            raise InputError("max_cycles is another name for horizon: give one of them.")
        overrides["horizon"] = checks.integer("max_cycles", cycles)
    problem = load_scenario(scenario, **overrides)
    return for_training(problem) if options.training else problem, options
