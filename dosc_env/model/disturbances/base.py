"""What every disturbance is, and their sum."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dosc_env.model import checks
from dosc_env.model.arrays import Array
from dosc_env.model.stacks import stackable
from dosc_env.model.system import LinearSystem

Shape = tuple[int, int, int]  # (T, n, width)


def passes_bound(w: Array, bound: float) -> bool:
    """Whether any ‖w‖₂, along the last axis, is above `bound` by more than rounding."""
    return bool(np.linalg.norm(w, axis=-1).max() > bound * (1 + 1e-9))


class Disturbance(ABC):
    """w[t] = what `draw` fixed before the episode + what `react` adds on seeing the states.

    Attributes:
        bound: W, which ‖w[t]‖₂ never passes.
    """

    bound: float

    @abstractmethod
    def draw(self, system: LinearSystem, horizon: int, width: int, rng: Generator) -> Array:
        """The part that the seed alone fixes, shape (horizon, width).

        Args:
            system: The plant.
            horizon: T, the number of rounds.
            width: d, or inside `Mapped` the width that its matrix takes.
            rng: The episode's stream for disturbances.
        """

    @property
    def adaptive(self) -> bool:
        """Whether w depends on the agents' states, and so on the controller."""
        return False

    def react(
        self, system: LinearSystem, rounds: Array, states: Array, rngs: Sequence[Generator]
    ) -> Array:
        """The adaptive part, shape (copies, d).

        Args:
            system: The plant.
            rounds: Each copy's round, shape (copies,).
            states: Before the actions, shape (copies, n, d).
            rngs: Each copy's stream.
        """
        return np.zeros((len(states), system.state_size))

    @property
    def private(self) -> bool:
        """Whether agents can meet different disturbances."""
        return False

    def draw_agents(self, system: LinearSystem, shape: Shape, rng: Generator, apart: bool) -> Array:
        """`draw` with an axis for the agents: shape (T, 1 or n, width).

        Args:
            system: The plant.
            shape: (T, n, width).
            rng: The episode's stream for disturbances.
            apart: Whether this is inside `Private`, so that each agent needs a draw of its own.
        """
        horizon, n, width = shape
        streams = rng.spawn(n) if apart else [rng]
        drawn = [self.draw(system, horizon, width, own) for own in streams]
        return np.stack([checks.unmasked("w", own) for own in drawn], axis=-2)

    def react_agents(
        self,
        system: LinearSystem,
        rounds: Array,
        states: Array,
        rngs: Sequence[Generator],
        apart: bool,
    ) -> Array:
        """`react` with an axis for the agents: shape (copies, 1 or n, d).

        Args:
            system: The plant.
            rounds: Each copy's round, shape (copies,).
            states: Before the actions, shape (copies, n, d).
            rngs: Each copy's stream.
            apart: Whether it reacts to each agent in turn, as if all were in that agent's state.
        """
        if not (apart and self.adaptive):
            return checks.unmasked("w", self.react(system, rounds, states, rngs))[:, None]
        views = (np.broadcast_to(own[:, None], states.shape) for own in states.swapaxes(0, 1))
        pushes = [self.react(system, rounds, view, rngs) for view in views]
        return np.stack([checks.unmasked("w", own) for own in pushes], axis=1)

    def __add__(self, other: "Disturbance") -> "Sum":
        return Sum((self, other))


@stackable
@dataclass(frozen=True, eq=False)
class Sum(Disturbance):
    """A sum, whose bound is the sum of the bounds.

    Attributes:
        parts: They are drawn independently.
    """

    parts: Sequence[Disturbance]

    def __post_init__(self) -> None:
        parts = tuple(self.parts)
        checks.integer("The number of parts", len(parts))
        for part in parts:
            checks.instance("Each part", part, Disturbance, "disturbances.Noise(0.1)")
        vars(self).update(parts=parts, bound=sum(part.bound for part in parts))

    @property
    def adaptive(self) -> bool:
        return any(part.adaptive for part in self.parts)

    def draw(self, system: LinearSystem, horizon: int, width: int, rng: Generator) -> Array:
        streams = zip(self.parts, rng.spawn(len(self.parts)), strict=True)
        drawn = [part.draw(system, horizon, width, own) for part, own in streams]
        return np.asarray(np.sum([checks.unmasked("w", w) for w in drawn], axis=0))

    def react(
        self, system: LinearSystem, rounds: Array, states: Array, rngs: Sequence[Generator]
    ) -> Array:
        pushes = [part.react(system, rounds, states, rngs) for part in self.parts]
        return np.asarray(np.sum([checks.unmasked("w", w) for w in pushes], axis=0))

    @property
    def private(self) -> bool:
        return any(part.private for part in self.parts)

    def draw_agents(self, system: LinearSystem, shape: Shape, rng: Generator, apart: bool) -> Array:
        streams = zip(self.parts, rng.spawn(len(self.parts)), strict=True)
        return np.asarray(sum(part.draw_agents(system, shape, own, apart) for part, own in streams))

    def react_agents(
        self,
        system: LinearSystem,
        rounds: Array,
        states: Array,
        rngs: Sequence[Generator],
        apart: bool,
    ) -> Array:
        pushes = (part.react_agents(system, rounds, states, rngs, apart) for part in self.parts)
        return np.asarray(sum(pushes))
