"""A scenario's constants, and whether it meets Assumptions 1 to 3 and the paper's set-up."""

import contextlib
import math
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dosc_env.model import checks
from dosc_env.model.arrays import Array
from dosc_env.model.cost_sequence import CostSequence
from dosc_env.model.scenario import Scenario
from dosc_env.model.seeds import Streams
from dosc_env.model.stability import natural_units
from dosc_env.model.system import LinearSystem
from dosc_env.model.terms import PenaltyTerm, QuadraticTerm
from dosc_env.scenarios import ScenarioLike, load_scenario
from dosc_env.theory.certificate import Certificate, certify

_SET_UP = "of the set-up"  # what the paper takes for granted, and gives no number


class Assumption(NamedTuple):
    """One of Assumptions 1 to 3, or a part of the paper's set-up that a scenario leaves.

    Attributes:
        name: Its number, and what it says.
        holds: None where it cannot be told.
        detail: Why.
    """

    name: str
    holds: bool | None
    detail: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Constants:
    """The symbols of Theorem 1. One that does not exist or is not known is None.

    Attributes:
        kappa: κ of the certificate of `base_gain`.
        gamma: Its γ.
        kappa_B: ‖B‖.
        W: The bound on ‖w‖. Gaussian noise has none.
        G: ‖∇ₓf‖, ‖∇ᵤf‖ ≤ G·D wherever ‖x‖, ‖u‖ ≤ D, for every D ≥ 1.
        beta: β of the graph.
        n_agents: n, the number of agents.
        state_size: d, the size of a state.
        horizon: T, the number of rounds.
        base_gain: K₀; None where K = 0 has a certificate.
        assumptions: Whether 1 to 3 hold for the model, then each part of the set-up that fails.
    """

    kappa: float | None
    gamma: float | None
    kappa_B: float
    W: float | None
    G: float | None
    beta: float
    n_agents: int
    state_size: int
    horizon: int
    base_gain: Array | None = None
    assumptions: tuple[Assumption, ...] = ()

    @property
    def covered(self) -> bool:
        """Whether w is bounded and the scenario keeps to the paper's set-up, as the bounds need."""
        return self.W is not None and not left_set_up(self)


def left_set_up(constants: Constants) -> list[Assumption]:
    """The parts of the paper's set-up that the scenario leaves."""
    return [each for each in constants.assumptions if each.name.startswith(_SET_UP)]


def _gossip(scenario: Scenario) -> dict[str, tuple[object, str]]:
    """What the paper takes for granted of gossip: whether each part fails, and why."""
    network, channel = scenario.network, scenario.channel
    if not len(network.links):
        return {}
    changes = "the graphs take turns, so β holds only over a whole period"
    return {
        "P is the same in every round": (
            scenario.link_failure or network.turns,
            "links fail, so gossip is slower than the graph's β says"
            if scenario.link_failure
            else changes,
        ),
        "P is symmetric and doubly stochastic": (
            network.is_directed,
            "links are one-way, so β bounds no single step, and gossip need not keep the mean",
        ),
        "messages arrive in the round that they are sent": (
            channel.delay,
            "the channel delays them, so agents mix parameters of different rounds",
        ),
        "every message arrives": (
            channel.loss,
            "the channel loses them one way at a time, so gossip does not keep the mean",
        ),
        "messages are exact": (
            channel.bits,
            "the channel rounds them, which adds an error in every round",
        ),
        "every agent gossips in every round": (
            any(first < scenario.horizon for first, _ in channel.down.values()),
            "an agent is down, so the graph is not connected in those rounds",
        ),
        "every agent sends its own parameters": (
            channel.liars,
            "an agent lies, so the others' mean follows no gradient of the network cost",
        ),
    }


def _set_up(scenario: Scenario) -> list[Assumption]:
    """What fails, of all that the paper's problem takes for granted."""
    (A, B), (low, high), model = scenario.dynamics, scenario.limits, scenario.system
    claims = {
        "agents do not affect one another": (
            scenario.coupling is not None,
            "the coupling makes an agent's w depend on what the others do",
        ),
        "each agent is charged the network's cost": (
            scenario.objective == "team",
            "the objective is the team's, against a centralized comparator",
        ),
        "every agent meets the same w": (
            scenario.private and scenario.n_agents > 1,
            "the disturbance is private, so agents differ in their features and comparators",
        ),
        "every agent starts at x = 0": (
            scenario.starts.any(),
            "the proof writes each state as a sum of past disturbances, with no initial_state",
        ),
        "A and B are known": (
            (model.A != A).any() or (model.B != B).any(),
            "the true plant differs from the model, so w cannot be recovered from the states",
        ),
        "A and B are constant": (
            np.ptp(A, axis=0).any() or np.ptp(B, axis=0).any(),
            "the true plant changes during the episode",
        ),
        **_gossip(scenario),
        "actions are free around 0": (
            (low >= 0).any() or (high <= 0).any(),
            "action_limits end at 0 or exclude it, so they clip even the smallest policy",
        ),
    }
    return [
        Assumption(f"{_SET_UP}: {claim}", False, why)
        for claim, (fails, why) in claims.items()
        if fails
    ]


def _gradient_growth(costs: CostSequence) -> tuple[float, float] | None:
    """G, and the part of it that does not vanish with D. None for a custom function."""
    _, _, d, k = costs.size
    slopes, offsets = np.zeros(2), np.zeros(2)
    for term in costs.terms:
        if isinstance(term, QuadraticTerm):
            at_rest = term.evaluate(np.zeros(d + k))[1]
            cross = term.weight[..., :d, d:]
            coupling = np.linalg.matrix_norm(cross, ord=2).max() if cross.any() else 0.0
            for i, part in enumerate((slice(d), slice(d, None))):
                slopes[i] += 2 * (np.linalg.eigvalsh(term.weight[..., part, part]).max() + coupling)
                offsets[i] += np.linalg.norm(at_rest[..., part], axis=-1).max()
        elif isinstance(term, PenaltyTerm):
            i = int(term.start > 0)
            slopes[i] += term.weight.max() if term.knee else 0
            rest = term.evaluate(np.zeros(d + k))[1] if term.knee else term.weight
            offsets[i] += np.linalg.norm(rest, axis=-1).max()
        else:
            return None
    return float((slopes + offsets).max()), float(offsets.max())


def _placed_gain(system: LinearSystem) -> Array | None:
    """A gain with distinct real poles from 0.3 to 0.9, if the plant is controllable."""
    from scipy.signal import place_poles

    A, B, gain = system.A, system.B, None
    poles = np.linspace(0.9, 0.3, system.state_size)
    # SciPy's rank tests depend on the units, so the plant's own are tried where the user's fail.
    for units in ((np.ones(len(A)), np.ones(B.shape[1])), natural_units(A, B)):
        states, inputs = (np.where(sizes > 0, sizes, 1.0) for sizes in units)
        with warnings.catch_warnings(), contextlib.suppress(ValueError):
            warnings.simplefilter("ignore")  # the certificate judges the result
            placed = place_poles(A * states / states[:, None], B * inputs / states[:, None], poles)
            gain = -placed.gain_matrix * inputs[:, None] / states
            if certify(system, gain):
                break
    return gain


def _stability(
    system: LinearSystem, base_gain: ArrayLike | None
) -> tuple[Array | None, Certificate, Assumption]:
    name, at_zero = "3: K = 0 is diagonalisably stable", certify(system)
    if base_gain is None and at_zero:
        return None, at_zero, Assumption(name, True, "no base gain is needed")
    if base_gain is None:
        gain = system.neutral_gain if certify(system, system.neutral_gain) else _placed_gain(system)
    else:
        gain = system.checked_gain("base_gain", base_gain)
    found = at_zero if gain is None else certify(system, gain)
    remedy = "κ and γ are a base gain's" if found else f"nor is a base gain ({found.reason})"
    detail = f"{at_zero.reason}; {remedy}" if at_zero.reason else remedy
    return gain, found, Assumption(name, at_zero.holds, detail)


def constants(
    scenario: ScenarioLike,
    seed: int = 0,
    *,
    base_gain: ArrayLike | None = None,
    G: float | None = None,
) -> Constants:
    """The constants of one episode.

    Args:
        scenario: A built-in's name, a TOML path or a `Scenario`.
        seed: The episode's. Only G depends on it.
        base_gain: Whose κ and γ to take, by the paper's relaxation. By default it is K = 0 if that
            has a certificate, else the neutral LQR gain, else one with real poles.
        G: The gradient bound, which a custom cost needs.
    """
    problem = load_scenario(scenario)
    system, W = problem.system, float(problem.disturbance.bound)
    growth = _gradient_growth(problem.draw_costs(Streams.of(checks.integer("seed", seed, 0)).cost))
    name = "2: convex costs with ‖∇f‖ ≤ G·D"
    if G is not None:
        costs = Assumption(name, None, f"G = {checks.positive('G', G):g} was given, not checked")
    elif growth is None:
        costs = Assumption(name, None, "a custom cost's G cannot be computed: pass G=")
    else:
        G, at_rest = growth
        scope = "for D ≥ 1, which is all that the proof uses" if at_rest else "for every D"
        costs = Assumption(name, True, scope)
    gain, certificate, stable = _stability(system, base_gain)
    finite = math.isfinite(W)
    why = (
        "every disturbance keeps to its bound" if finite else "w is unbounded, as Gaussian noise is"
    )
    bounded = Assumption("1: B and w are bounded", finite, why)
    return Constants(
        kappa=certificate.kappa,
        gamma=certificate.gamma,
        kappa_B=float(np.linalg.norm(system.B, 2)),
        W=W if finite else None,
        G=G,
        beta=problem.network.beta,
        n_agents=problem.n_agents,
        state_size=system.state_size,
        horizon=problem.horizon,
        base_gain=gain,
        assumptions=(bounded, costs, stable, *_set_up(problem)),
    )
