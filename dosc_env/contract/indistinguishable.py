"""Pairs of episodes that a track shows alike, though they differ in what it withholds.

A controller that acts differently in the two has learned something that it was not given.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from dosc_env.contract.trial import MetCost, ShortEpisode, Trial, padded, seeded_globals
from dosc_env.model import disturbances
from dosc_env.model.arrays import Array
from dosc_env.model.cost_sequence import CostSequence
from dosc_env.model.scenario import Scenario
from dosc_env.model.seeds import Streams
from dosc_env.model.system import LinearSystem
from dosc_env.model.terms import Term

Play = Callable[[Scenario], Trial]


def _other_model(episode: ShortEpisode, play: Play) -> tuple[Trial, Trial]:
    """The same true plant under two models, and so with two neutral gains and two residuals."""
    replay, system = episode.replay, episode.replay.system
    told = dataclasses.replace(replay, plant=system if replay.plant is None else replay.plant)
    other = LinearSystem(0.9 * system.A, -0.8 * system.B, system.C)
    return play(told), play(dataclasses.replace(told, system=other))


@dataclasses.dataclass(slots=True)
class _Bowl(Term):
    """weight · Σ_c (e_c + e_c²) with e = (z − centre) / sizes. It is exactly 0 at the centre."""

    weight: Array
    centre: Array
    sizes: Array

    @property
    def tables(self) -> tuple[Array, ...]:
        return self.weight, self.centre, self.sizes

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        error = (points - self.centre) / self.sizes
        slopes = self.weight[..., None] * (1 + 2 * error) / self.sizes
        return self.weight * np.vecdot(error, 1 + error), slopes


def _other_costs(episode: ShortEpisode, play: Play) -> tuple[Trial, Trial]:
    """Each cost keeps its value at the point that was played, but not its slope or curvature."""
    replay, first = episode.replay, play(episode.replay)
    played = padded(np.array(first.points), replay.horizon)
    bowl = _Bowl(np.full((1, 1), first.level), played, first.sizes[None, None])
    extra = MetCost(CostSequence((bowl,), (np.arange(replay.horizon),), replay.size))
    return first, play(dataclasses.replace(replay, cost=replay.cost + extra))


def _other_states(episode: ShortEpisode, play: Play) -> tuple[Trial, Trial]:
    """All states are moved by δ. Other disturbances hold them there, and other noise hides it."""
    replay, (horizon, _, d, _) = episode.replay, episode.replay.size
    noise = replay.draw_sensor_noise(Streams.of(episode.seed).sensors)
    shift, w = episode.first.sizes[:d], episode.w
    holding = shift - replay.dynamics.A @ shift
    moved = dataclasses.replace(
        replay,
        initial_state=np.broadcast_to(replay.starts + shift, (replay.n_agents, d)),
        disturbance=disturbances.Replay(
            (w.reshape(horizon, -1, d) + holding[:, None]).reshape(w.shape)
        ),
        sensor_noise=disturbances.Replay(noise - replay.system.output_matrix @ shift),
    )
    first = play(replay)
    # The outputs agree but for rounding, which a controller may magnify: give it the same ones.
    with seeded_globals(episode.seed):
        second = episode.start(scenario=moved)
        second.env.simulator.seen = _snapped(second, first)  # type: ignore[method-assign]
        return first, second.play()


def _snapped(trial: Trial, to: Trial) -> Callable[[], Array]:
    """What `trial`'s agents measure, replaced by `to`'s wherever the two agree but for rounding."""
    simulator, measure = trial.env.simulator, trial.env.simulator.seen
    rounding = (
        1e-9 * np.abs(simulator.scenario.system.output_matrix) @ to.sizes[: to.env.facts.state_size]
    )

    def seen() -> Array:
        ours, theirs = measure(), to.seen[min(simulator.rounds.item(), len(to.seen) - 1)]
        return np.where(np.abs(ours - theirs) <= rounding, theirs, ours)

    return seen


_PAIRS = {
    "unknown-dynamics": (_other_model, "the model was changed, with the same true plant"),
    "output": (_other_states, "states and disturbances were changed, with the same outputs"),
    "bandit": (_other_costs, "the cost functions were changed, with the same values as played"),
}


def leak(episode: ShortEpisode) -> str | None:
    """How the controller, or what it observes, depends on what the track withholds; or None."""
    if episode.information not in _PAIRS:
        return None

    def play(scenario: Scenario) -> Trial:
        with seeded_globals(episode.seed):
            return episode.start(scenario=scenario).play()

    pair, change = _PAIRS[episode.information]
    first, second = pair(episode, play)
    pairs = zip(first.observations, second.observations, second.differs_from(first), strict=False)
    for t, (ours, theirs, acted) in enumerate(pairs):
        if not np.allclose(ours, theirs, rtol=1e-6, atol=0):
            return f"the observations differ in round {t} when only {change}."
        if acted.any():
            return f"agent {acted.argmax()} acted differently in round {t} when only {change}."
    return None
