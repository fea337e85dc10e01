"""Disturbances made from one other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from dosc_env.errors import InputError
from dosc_env.model import checks
from dosc_env.model.arrays import Array
from dosc_env.model.disturbances.base import Disturbance, Shape
from dosc_env.model.stacks import stackable
from dosc_env.model.system import LinearSystem


@stackable
@dataclass(frozen=True, eq=False)
class Mapped(Disturbance):
    """w = matrix @ v.

    Attributes:
        source: v, of any width, and not adaptive.
        matrix: Shape (d, width).
    """

    source: Disturbance
    matrix: ArrayLike

    def __post_init__(self) -> None:
        checks.instance("source", self.source, Disturbance, "disturbances.Noise(0.1)")
        matrix = checks.real_array("matrix", self.matrix)
        if matrix.ndim != 2 or not matrix.size:
            raise InputError(f"matrix must have shape (d, width), not {matrix.shape}.")
        if self.source.adaptive:
            raise InputError("An adaptive disturbance acts on the whole state: add it unmapped.")
        gain = float(np.linalg.norm(matrix, 2))
        vars(self).update(matrix=matrix, bound=gain and gain * self.source.bound)  # 0 · ∞ is 0

    def _transposed(self, width: int) -> Array:
        if len(matrix := np.asarray(self.matrix)) != width:
            raise InputError(f"matrix has {len(matrix)} rows but {width} are needed.")
        return matrix.T

    def draw(self, system: LinearSystem, horizon: int, width: int, rng: Generator) -> Array:
        matrix = self._transposed(width)
        drawn = checks.unmasked("w", self.source.draw(system, horizon, len(matrix), rng))
        return np.asarray(np.asarray(drawn) @ matrix)

    @property
    def private(self) -> bool:
        return self.source.private

    def draw_agents(self, system: LinearSystem, shape: Shape, rng: Generator, apart: bool) -> Array:
        matrix = self._transposed(shape[2])
        drawn = self.source.draw_agents(system, (*shape[:2], len(matrix)), rng, apart)
        return np.asarray(drawn @ matrix)


@stackable
@dataclass(frozen=True, eq=False)
class Private(Disturbance):
    """Each agent meets a draw of its own from `source`.

    An adaptive source reacts to each agent apart. Of a recording, each agent gets a window of its
    own; where there are too few, as without `windows`, each starts at another row and wraps round.

    Attributes:
        source: Any disturbance.
    """

    source: Disturbance

    def __post_init__(self) -> None:
        checks.instance("source", self.source, Disturbance, "disturbances.Noise(0.1)")
        vars(self).update(bound=self.source.bound)

    @property
    def adaptive(self) -> bool:
        return self.source.adaptive

    @property
    def private(self) -> bool:
        return True

    def draw(self, system: LinearSystem, horizon: int, width: int, rng: Generator) -> Array:
        raise InputError("A private disturbance differs by agent: draw it with draw_agents.")

    def draw_agents(self, system: LinearSystem, shape: Shape, rng: Generator, apart: bool) -> Array:
        return self.source.draw_agents(system, shape, rng, True)

    def react_agents(
        self,
        system: LinearSystem,
        rounds: Array,
        states: Array,
        rngs: Sequence[Generator],
        apart: bool,
    ) -> Array:
        return self.source.react_agents(system, rounds, states, rngs, True)
