"""Seeded random stabilisable plants, badly scaled on purpose, for the safety benchmark."""

import numpy as np
import scipy.linalg

from dosc_env import LinearSystem, Network, Scenario, costs, disturbances

KINDS = ("unstable", "oscillatory", "stable")


def _dynamics(kind: str, d: int, rng: np.random.Generator) -> np.ndarray:
    if kind == "oscillatory":
        turns = [np.array([[0, -a], [a, 0]]) for a in rng.uniform(0.1, 3.0, d // 2)]
        blocks = [rng.uniform(0.9, 1.02) * scipy.linalg.expm(turn) for turn in turns]
        basis = np.linalg.qr(rng.normal(size=(d, d)))[0]
        return basis @ scipy.linalg.block_diag(*blocks, *[0.5] * (d % 2)) @ basis.T
    A = rng.normal(size=(d, d))
    radius = rng.uniform(1.02, 1.3) if kind == "unstable" else rng.uniform(0.7, 0.99)
    return A * radius / np.abs(np.linalg.eigvals(A)).max()


def random_scenario(seed: int, horizon: int) -> Scenario:
    """2 to 12 states and 1 to 4 inputs, each in its own unit between 0.01 and 100.

    With even seeds the costs follow those units, so the neutral LQR gain is far from the best.
    With odd seeds they do not, so it is nearly the best and a learner has much to lose.
    """
    rng = np.random.default_rng(seed)
    n, d = 8, int(rng.integers(2, 13))
    k = int(rng.integers(1, min(d, 4) + 1))
    states, inputs = 10 ** rng.uniform(-2, 2, d), 10 ** rng.uniform(-2, 2, k)
    A = states[:, None] * _dynamics(KINDS[seed % 3], d, rng) / states
    B = states[:, None] * rng.normal(size=(d, k)) / inputs

    def weights(units: np.ndarray) -> np.ndarray:
        roots = rng.normal(size=(n, len(units), len(units)))
        unlike = roots @ roots.mT / len(units) + 0.1 * np.eye(len(units))
        return unlike if seed % 2 else unlike / np.outer(units, units)

    source = disturbances.Noise(1.0)
    if rng.random() < 0.5:
        source += disturbances.Sinusoids(0.5, periods=rng.uniform(5, 100, 2))
    return Scenario(
        LinearSystem(A, B),
        Network.ring(n),
        disturbances.Mapped(source, np.diag(states)),
        costs.Quadratic(weights(states), weights(inputs)),
        horizon,
        max_action=1e6,
        name=f"{KINDS[seed % 3]} d={d} k={k}",
    )
