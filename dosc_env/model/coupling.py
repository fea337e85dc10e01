"""How agents push one another."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from dosc_env.errors import InputError
from dosc_env.model import budgets, checks, spelling
from dosc_env.model.arrays import Array
from dosc_env.model.network import Network, product
from dosc_env.model.system import LinearSystem

RULES = ("mean", "predecessor", "neighbours")
OBJECTIVES = ("network", "team")


def _checked_weights(G: Any) -> Any:
    if isinstance(G, str):
        return spelling.one_of("rule for G", "neighbours" if G == "neighbors" else G, RULES)
    if scipy.sparse.issparse(G):
        checks.real_array("G", G.tocoo().data)
        G = scipy.sparse.csr_array(G, dtype=np.float64, copy=True)
    else:
        G = checks.real_array("G", G)
    if G.ndim != 2 or G.shape[0] != G.shape[1]:
        raise InputError(
            f"G must be a square matrix, shape (n, n), or one of {', '.join(RULES)}, but has "
            f"shape {G.shape}."
        )
    return G


@dataclass(frozen=True, eq=False)
class Coupling:
    """Adds Σ_j G_ij (E x[j,t] + F u[j,t]) to x[i,t+1].

    Attributes:
        G: An (n, n) matrix, dense or SciPy's sparse, whose row i says who pushes agent i. Or it is
            a rule for any n: "mean" is 1/n everywhere, the diagonal included; "predecessor" is 1
            for j = i − 1; "neighbours" is the mean over those whom i hears in the scenario's graph.
        states: E, shape (d, d); None is zero.
        actions: F, shape (d, k); None is zero.
    """

    G: Any
    _: KW_ONLY
    states: Any = None
    actions: Any = None

    if TYPE_CHECKING:  # it takes more than it holds

        def __init__(
            self, G: Any, *, states: ArrayLike | None = None, actions: ArrayLike | None = None
        ) -> None: ...

    def __post_init__(self) -> None:
        if self.states is None and self.actions is None:
            raise InputError("A coupling needs states=E, actions=F, or both.")
        vars(self).update(G=_checked_weights(self.G))
        for name in ("states", "actions"):
            if (given := getattr(self, name)) is not None:
                vars(self)[name] = checks.real_array(f"The coupling's {name}", given)

    def weights(self, network: Network) -> "scipy.sparse.csr_array":
        """G as a sparse matrix.

        Args:
            network: The scenario's, which a rule is applied to.
        """
        n = network.n_agents
        if not isinstance(self.G, str):
            return scipy.sparse.csr_array(self.G, copy=True)
        if self.G == "predecessor":
            return scipy.sparse.eye_array(n, k=-1, format="csr")
        if self.G == "mean":
            budgets.within_budget("The matrix of a mean", n, n)
            return scipy.sparse.csr_array(np.full((n, n), 1 / n))
        senders, hearers = network.edge_index
        shares = 1 / np.bincount(hearers, minlength=n)[hearers]
        return scipy.sparse.csr_array((shares, (hearers, senders)), shape=(n, n))


def as_coupling(given: object) -> Coupling:
    """A `Coupling`, or one from a dictionary of its arguments."""
    if isinstance(given, Mapping):
        for name in given:
            spelling.one_of("key of coupling", name, ("G", "states", "actions"))
        return Coupling(**{"G": (), **given})
    checks.instance("coupling", given, Coupling, 'Coupling("mean", states=E)')
    assert isinstance(given, Coupling)
    return given


def completed(coupling: Coupling, n: int, system: LinearSystem) -> Coupling:
    """`coupling` with both E and F, if it fits so many agents with this plant."""
    if not isinstance(coupling.G, str) and coupling.G.shape != (n, n):
        raise InputError(
            f"The coupling's G has shape {coupling.G.shape}, but there are {n} agents: give "
            f"{(n, n)}, or a rule for any number: {', '.join(RULES)}."
        )
    both: dict[str, Any] = {}
    for name, shape in (("states", system.A.shape), ("actions", system.B.shape)):
        given = getattr(coupling, name)
        both[name] = np.zeros(shape) if given is None else given
        if both[name].shape != shape:
            raise InputError(f"The coupling's {name} must have shape {shape}, not {given.shape}.")
    return replace(coupling, **both)


def apart_from(network: Network, coupling: Coupling | None) -> Coupling | None:
    """`coupling` as it acts on this graph, in a form that needs no graph."""
    if coupling and isinstance(coupling.G, str) and coupling.G == "neighbours":
        return replace(coupling, G=coupling.weights(network))
    return coupling


class Pushes:
    """A `completed` coupling at work, in time linear in n for a mean or for sparse weights.

    Attributes:
        effect: [E F], shape (d, d + k).
        weights: G, or None for the mean.
    """

    def __init__(self, coupling: Coupling, network: Network) -> None:
        self.effect: Array = np.hstack((coupling.states, coupling.actions))
        is_mean = isinstance(coupling.G, str) and coupling.G == "mean"
        self.weights = None if is_mean else coupling.weights(network)

    def __call__(self, points: Array) -> Array:
        """What each agent receives, from points (x, u) of shape (..., n, d + k): (..., n, d)."""
        given = points @ self.effect.T
        if self.weights is None:
            return np.broadcast_to(given.mean(axis=-2, keepdims=True), given.shape)
        return product(self.weights, given)
