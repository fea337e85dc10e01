"""A random problem for a team: its agents push one another, and each pays its own cost."""

from dataclasses import dataclass, replace

import numpy as np

from dosc_env import Coupling, Scenario
from random_problems.problems import Case, draw, unit_lqr

KINDS = ("mean", "predecessor", "neighbours", "matrix", "none")


@dataclass(frozen=True)
class Team:
    """A `Case` with a w for each agent, and a coupling in its natural units.

    Attributes:
        kind: The rule by which G is posed, or "matrix", or "none".
        G: The weights, written out here for every kind.
    """

    case: Case
    kind: str
    G: np.ndarray
    E: np.ndarray
    F: np.ndarray

    def scenario(self) -> Scenario:
        """The problem as its user poses it."""
        states, inputs = self.case.states, self.case.inputs
        coupling = Coupling(
            self.G if self.kind == "matrix" else self.kind.replace("none", "mean"),
            states=states[:, None] * self.E / states,
            actions=states[:, None] * self.F / inputs,
        )
        return self.case.scenario().replace(
            objective="team", coupling=None if self.kind == "none" else coupling
        )

    def in_natural_units(self) -> "Team":
        return replace(self, case=self.case.in_natural_units())


def _weights(rng: np.random.Generator, kind: str, case: Case) -> np.ndarray:
    n = case.network.n_agents
    linked = (np.asarray(case.network.P) > 0) & ~np.eye(n, dtype=bool)
    return {
        "mean": np.ones((n, n)) / n,
        "predecessor": np.eye(n, k=-1),
        "neighbours": linked / linked.sum(axis=1, keepdims=True),
        "matrix": rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.6) / n**0.5,
        "none": np.zeros((n, n)),
    }[kind]


def draw_team(seed: int, horizon: int | None = None) -> Team:
    """Team number `seed`. The kinds take turns.

    Each agent meets the case's w from a round of its own. The coupling is 30 to 95% as strong as
    would make the team unstable under each agent's LQR, and at most as strong as the plant itself.
    """
    rng, case, kind = (
        np.random.default_rng([seed, 1]),
        draw(seed, horizon),
        KINDS[seed % len(KINDS)],
    )
    (A, B), n = (case.A, case.B), case.network.n_agents
    w = np.stack([np.roll(case.w, rng.integers(len(case.w)), axis=0) for _ in range(n)], axis=1)
    G, through = _weights(rng, kind, case), rng.integers(3)
    E = (through != 0) * rng.normal(size=A.shape) * np.abs(A - np.eye(len(A))).mean()
    F = (through != 1) * B @ rng.normal(size=(B.shape[1],) * 2)
    gain, strength = unit_lqr(A, B), 1.0
    own, pushed = np.kron(np.eye(n), A + B @ gain), np.kron(G, E + F @ gain)
    while np.abs(np.linalg.eigvals(own + strength * pushed)).max() >= 1:
        strength *= 0.9
    strength *= rng.uniform(0.3, 0.95)
    named = replace(case, name=f"{case.name}, coupled by {kind}", w=w)
    return Team(named, kind, G, strength * E, strength * F)
