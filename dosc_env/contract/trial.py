"""Plays a controller round by round, and keeps what it asked for."""

import contextlib
import copy
import dataclasses
import random
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dosc_env.envs.links import Links
from dosc_env.envs.options import AIDS
from dosc_env.envs.parallel import DoscParallelEnv
from dosc_env.errors import InputError
from dosc_env.model import costs, disturbances
from dosc_env.model.arrays import Array
from dosc_env.model.cost_sequence import CostSequence, Size
from dosc_env.model.scenario import Scenario
from dosc_env.model.seeds import Streams, seed_globals
from dosc_env.scoring.controller import Controller
from dosc_env.scoring.driving import show_preview

Maker = Callable[[], Controller]
ROUNDS = 48
_ROUNDING = 1e-9


class ActionError(InputError):
    """What `act` gave cannot be played."""


class WrappedError(InputError):
    """The controller does not act on the environment's own observations."""


def padded(rows: Array, horizon: int) -> Array:
    """With zeros for the rounds that a run never reached."""
    return np.concatenate((rows, np.zeros((horizon - len(rows), *rows.shape[1:]))))


def _cut_links(env: DoscParallelEnv) -> None:
    """Let no message through, though the facts stay as they are."""
    network, mix = env.facts.network, env.facts.network.mix
    env.simulator.links = Links(env.scenario.replace(link_failure=1.0), 1)
    vars(network)["mix"] = lambda values, failed=None: mix(
        values, np.ones(len(network.links), bool)
    )


class Trial:
    """One episode under way. The controller is told `horizon`, however short the scenario is.

    Attributes:
        seen: The states or outputs before each round, and after the last.
        actions: As `act` gave them: unclipped, with any message.
        draws: A hash of the state of the controller's `rng` as each round's `act` left it.
        arrivals: For each round, by age, the columns of `edge_index` that could deliver.
        lean: Whether to keep only those three, as a whole episode of the rest could be large.
    """

    lean = False

    def __init__(
        self, controller: Controller, env: DoscParallelEnv, seed: int, horizon: int
    ) -> None:
        self.controller, self.env = controller, env
        self.observations: list[Array] = []
        self.actions: list[Array] = []
        self.points: list[Array] = []
        self.local_costs: list[Array] = []
        self.draws: list[int] = []
        self.arrivals: list[dict[int, Array]] = []
        self._at_once = {0: np.ones(env.edge_index.shape[1], bool)}
        self.env.reset(seed=seed)
        controller.reset(self.env.facts.with_horizon(horizon), seed)
        self.meter, self.seen = env.simulator.meter(), [env.simulator.seen().copy()]

    def play(self, until: float = np.inf) -> "Trial":
        """Go on until that many rounds have been played, or the episode ends."""
        while (t := len(self.actions)) < until and not self.env.simulator.finished.item():
            try:
                self._play_round()
            except Exception as error:
                error.add_note(f"in round {t}")
                raise
        return self

    def _play_round(self) -> None:
        simulator = self.env.simulator
        self.observations.append(simulator.observe(np.float64)[0])
        show_preview(simulator, self.controller)
        asked = self.controller.act(self.observations[-1].copy())
        try:
            actions = simulator.checked_actions(asked, self.env.facts.action_shape)
            simulator.require_finite(actions)
        except InputError as error:
            raise ActionError(str(error)) from None
        self.actions.append(actions[0].copy())
        rng = getattr(self.controller, "rng", None)
        state = isinstance(rng, np.random.Generator) and rng.bit_generator.state
        self.draws.append(hash(str(state)))
        played = self.env.play(actions)
        if self.lean:
            self.observations.clear()
        else:
            self.points.append(played.points[0].copy())
            self.seen.append(simulator.seen().copy())
            self.local_costs.append(played.local_costs[0].copy())
        due = {} if played.deliveries is None else played.deliveries.due
        self.arrivals.append({age: arcs[0] for age, arcs in due.items()} or self._at_once)
        if not simulator.diverged.item():
            self.meter.count_messages(actions)
            self.controller.learn(simulator.feedback())
            self.meter.end_round()

    @property
    def sizes(self) -> Array:
        """The typical size of each coordinate of (x, u), in whatever units it is posed."""
        sizes = np.sqrt(np.mean(np.square(self.points), axis=(0, 1)))
        return np.where(sizes > 1e-100, sizes, 1.0)

    @property
    def level(self) -> float:
        """The typical size of a cost."""
        return float(np.abs(self.local_costs).mean()) or 1.0

    def differs_from(self, other: "Trial") -> Array:
        """Who acted differently by more than rounding, shape (rounds that both played, n)."""
        rounds = min(len(self.actions), len(other.actions))
        ours, theirs = np.array(self.actions[:rounds]), np.array(other.actions[:rounds])
        sizes = np.maximum.accumulate(np.abs(theirs).max(axis=1, keepdims=True))
        return np.asarray((np.abs(ours - theirs) > _ROUNDING * sizes).any(axis=2))


@dataclasses.dataclass(frozen=True, eq=False)
class MetCost(costs.Cost):
    """Costs that have been drawn already."""

    sequence: CostSequence

    def draw(self, size: Size, rng: np.random.Generator) -> CostSequence:
        return self.sequence


class ShortEpisode:
    """The first rounds of an episode, played once and then fixed.

    Attributes:
        rounds: How many are played.
        short: The scenario, cut to those rounds and to the ones that the last of them previews.
        first: That play.
        replay: `short` with the disturbances and costs that it met. So the scenario's own
            randomness is never taken for the controller's, and an adaptive disturbance cannot
            carry news of a cost to every agent at once. Nor can a coupling, whose pushes are
            replayed as a part of w.
        cut: Whether its links let nothing through.
    """

    cut = False

    def __init__(
        self,
        make: Maker,
        scenario: Scenario,
        seed: int,
        rounds: int = ROUNDS,
        *,
        information: str = "full",
    ) -> None:
        self.make, self.scenario, self.seed, self.information = make, scenario, seed, information
        self.rounds = min(rounds, scenario.horizon)
        self.short = scenario.replace(horizon=min(rounds + scenario.preview, scenario.horizon))
        self._spread_of: Array | None = None
        self._aids: dict[str, Any] = {}
        with seeded_globals(seed):
            self.first = self.start(scenario=self.short).play()
        simulator = self.first.env.simulator
        w = simulator.met_disturbances()
        if simulator.pushes:
            pushes = padded(simulator.pushes(np.array(self.first.points)), len(w))
            w = w.reshape(len(w), -1, w.shape[-1]) + pushes
        self.fix(w, simulator.cost_sequence())

    def fix(self, w: Array, met: CostSequence) -> None:
        """Let `replay` meet these disturbances and costs."""
        self.w = self._spread_of = w
        self.replay = dataclasses.replace(
            self.short,
            disturbance=disturbances.Replay(w),
            cost=MetCost(met),
            max_state=self.scenario.state_limit,
            metrics=None,
            forecast_error=self.first.env.facts.forecast_error,  # none if w was adaptive
        )

    def cut_off(self, rounds: int) -> "ShortEpisode":
        """That many rounds with every link cut. An adaptive w repeats what the first play met."""
        longer, scenario = copy.copy(self), self.scenario
        longer.cut, longer.rounds = True, min(rounds, scenario.horizon)
        horizon = min(rounds + scenario.preview, scenario.horizon)
        longer.short, streams = scenario.replace(horizon=horizon), Streams.of(self.seed)
        with seeded_globals(self.seed):
            if scenario.disturbance.adaptive:
                w = np.resize(self.w, (horizon, *self.w.shape[1:]))
            else:
                w = longer.short.draw_disturbances(streams.disturbance)
            longer.fix(w, longer.short.draw_costs(streams.cost))
        return longer

    def env_for(self, controller: Controller, scenario: Scenario) -> DoscParallelEnv:
        """An environment on this track, with the controller's options."""
        if controller.env_wrapper is not None:
            raise WrappedError(
                "A controller with an env_wrapper cannot be checked: its wrappers could mix what "
                "the agents see."
            )
        options = {**controller.env_options, "information": self.information}
        if any(options.get(name) is True for name in AIDS):
            # Measured on a changed scenario, they would carry the change to every agent at once.
            self._aids = self._aids or DoscParallelEnv(self.scenario, **options).aids
        return DoscParallelEnv(scenario, **options | self._aids)

    def start(
        self,
        controller: Controller | None = None,
        scenario: Scenario | None = None,
        seed: int | None = None,
    ) -> Trial:
        """By default a fresh controller, on `replay` with the first play's seed."""
        controller = self.make() if controller is None else controller
        env = self.env_for(controller, self.replay if scenario is None else scenario)
        if scenario is not self.short:
            env.simulator.pushes = None
        env.simulator.last_round = self.rounds
        if (forecasts := env.simulator.forecasts) is not None:
            forecasts.reference = self._spread_of  # or a change to late rounds would scale errors
        if self.cut:
            _cut_links(env)
        trial = Trial(controller, env, self.seed if seed is None else seed, self.scenario.horizon)
        trial.lean = self.cut
        return trial


@contextlib.contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Fix the process-wide generators for a while, so that using them is one fault, not many."""
    torch = sys.modules.get("torch")
    with torch.random.fork_rng(devices=[]) if torch else contextlib.nullcontext():
        before = random.getstate(), np.random.get_state()
        seed_globals(seed)
        try:
            yield
        finally:
            random.setstate(before[0])
            np.random.set_state(before[1])
