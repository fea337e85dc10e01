"""Algorithm 1 of the paper, by its line numbers. Row i is agent i, and θ is M_{1:h} flattened."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agents.distributed.setup import Setup
from agents.online.rule import Rule
from agents.online.surrogate import Surrogate
from dosc_env.toolkit import Array, Costs


@dataclass(frozen=True)
class Settings:
    """Lines 1 to 3. Line 4, the eigenpairs of H, is the surrogate's bank: `filters.spectral`."""

    step_size: float | Array  # η; a batch has one for each setting
    project: Callable[[Array, Surrogate], Array]  # Π onto 𝒦
    start_radius: float = 0.0  # the common start is uniform in this ball

    def __call__(self, surrogate: Surrogate, setup: Setup) -> Rule:
        return Algorithm1(surrogate, setup, self)


class Algorithm1(Rule):
    """Distributed online gradient descent on the surrogate costs, with a constant step."""

    def __init__(self, surrogate: Surrogate, setup: Setup, settings: Settings) -> None:
        super().__init__(surrogate, setup)
        self._settings = settings
        self._gradients = np.zeros_like(self.parameters)
        if settings.start_radius:  # line 3: the same random M for all i
            direction = setup.rng.standard_normal(surrogate.size)
            length = settings.start_radius * setup.rng.random() ** (1 / surrogate.size)
            self.parameters += direction * (length / np.linalg.norm(direction))

    # Line 7, u = Σ_j σ_j^¼ M_j W φ_j, is `Rule.act`. Line 8's w[t] goes to `Rule.advance`.

    def send(self, costs: Costs) -> Array:
        """Line 9's ∇_M f_i(M_i | A, B, w). The neighbours get M_i."""
        self._gradients = self.surrogate.gradients(costs, self.parameters)
        return self.parameters

    def receive(self, mixed: Array) -> None:
        """Line 9, M̂_i = Σ_j P_ji M_j − η ∇f_i, and line 10, M_i = Π_𝒦(M̂_i)."""
        stepped = mixed - self._settings.step_size * self._gradients
        self.parameters = self._settings.project(stepped, self.surrogate)
