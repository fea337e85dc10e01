"""Who talks to whom, and with what weight."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Self, TypeAlias

import numpy as np
import scipy

from dosc_env.errors import InputError, InputWarning
from dosc_env.model import budgets, checks, spelling, topologies
from dosc_env.model.arrays import Array, frozen

if TYPE_CHECKING:
    import networkx

Matrix: TypeAlias = "Array | scipy.sparse.csr_array"  # a string, as SciPy loads `sparse` on use
Topology: TypeAlias = "str | Network | networkx.Graph"

_DENSE_UP_TO = 64
_DENSE_EIGENVALUES_UP_TO = 1500
_TOLERANCE = 1e-9


def _node_numbers(labels: Iterable[object]) -> list[int] | None:
    """The whole numbers that the labels are or spell, as files give "3"; None if any is not."""
    spelled = [re.fullmatch(r"\s*(-?\d{1,18})(\.0*)?\s*", str(label)) for label in labels]
    return [int(found[1]) for found in spelled if found] if all(spelled) else None


def _in_agent_order(nodes: list[object]) -> list[object]:
    """A graph's nodes by their numbers, if those count from 0 or 1, and else as they come."""
    numbers = _node_numbers(nodes)
    if numbers is None or numbers == sorted(numbers):
        return nodes
    if sorted(numbers) in (list(range(len(nodes))), list(range(1, len(nodes) + 1))):
        return [nodes[i] for i in np.argsort(numbers)]
    warnings.warn(
        "The graph's node numbers do not count from 0 or 1, so agents take the order in which the "
        f"nodes were added: agent 0 is node {nodes[0]!r}. To choose the order, pass "
        "networkx.relabel_nodes(graph, {node: agent, …}).",
        InputWarning,
        stacklevel=3,
    )
    return nodes


def _doubt_labels(P: object) -> None:
    """A data frame made from a graph lists the nodes as they were added, and NumPy drops labels."""
    for labels in getattr(P, "axes", ()):
        if (numbers := _node_numbers(labels)) and numbers != sorted(numbers):
            warnings.warn(
                "The labels of P are out of order, and are ignored: agent i has row and column i. "
                "To go by the labels, pass P.sort_index(axis=0).sort_index(axis=1).",
                InputWarning,
                stacklevel=4,
            )
            return


def _as_sparse(P: Matrix) -> "scipy.sparse.csr_array":
    given = P if scipy.sparse.issparse(P) else checks.real_array("P", P)
    if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.shape[0]:
        raise InputError(f"P must be a square matrix, shape (n, n), but has shape {given.shape}.")
    checks.integer("n_agents", given.shape[0], high=budgets.MAX_AGENTS)
    matrix = scipy.sparse.csr_array(given, copy=True)
    matrix.data = checks.real_array("P", matrix.data).copy()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _check_weights(P: Matrix) -> None:
    sums = P.sum(axis=1)
    worst = int(np.abs(sums - 1).argmax())
    if P.min() < 0:
        fault = "must be non-negative, but has a negative entry"
    elif abs(P - P.T).max() > _TOLERANCE:
        fault = "must be symmetric, but P[i, j] differs from P[j, i]"
    elif abs(sums[worst] - 1) > _TOLERANCE:
        fault = f"must be doubly stochastic, but row {worst} sums to {sums[worst]:.12g}"
    elif P.diagonal().min() <= 0:
        fault = f"must have a positive diagonal, but it is zero in row {P.diagonal().argmin()}"
    else:
        return
    raise InputError(f"P {fault}. Correct it, or let Network.from_graph choose the weights.")


def _metropolis(n: int, links: Array) -> Matrix:
    """P[i, j] = 1 / (1 + max(deg i, deg j)) on each link; the diagonal takes the rest."""
    degrees = np.bincount(links.ravel(), minlength=n)
    weights = 1 / (1 + degrees[links].max(axis=1))
    half = scipy.sparse.coo_array((weights, tuple(links.T)), shape=(n, n))
    both = half + half.T
    return both + scipy.sparse.diags_array(1 - both.sum(axis=1))


def _apply(matrix: Matrix, values: Array) -> Array:
    """matrix @ values along the last axis but one, for a dense or a sparse matrix."""
    product: Array
    if isinstance(matrix, np.ndarray) or values.ndim == 2:
        product = matrix @ values
        return product
    front = np.moveaxis(values, -2, 0)
    product = matrix @ front.reshape(len(front), -1)
    return np.moveaxis(product.reshape(-1, *front.shape[1:]), 0, -2)


@dataclass(frozen=True, eq=False)
class Network:
    """The mixing matrix of a graph. Named graphs have Metropolis weights.

    The graph must be connected; `Network.isolated` is the one exception.

    Attributes:
        P: Shape (n, n): symmetric, doubly stochastic, with a positive diagonal. It is held as a
            NumPy array up to 64 agents, and as a SciPy sparse array above.
        topology: The name that builds it again at another size, or "custom".
        links: Each link once, shape (edges, 2).
    """

    P: Matrix
    topology: str = field(default="custom", kw_only=True)
    links: Array = field(init=False, repr=False)

    def __post_init__(self) -> None:
        _doubt_labels(self.P)
        matrix = _as_sparse(self.P)
        _check_weights(matrix)
        n = matrix.shape[0]
        upper = scipy.sparse.triu(matrix, 1, format="coo")
        links = np.column_stack((upper.row, upper.col)).astype(np.int64)
        if self.topology != "isolated" and not topologies.is_connected(n, links):
            raise InputError(
                "The graph is not connected, so the agents can never agree. Add links, or use "
                "Network.isolated(n) for a control with no communication."
            )
        links.flags.writeable = False
        P = checks.real_array("P", matrix.toarray()) if n <= _DENSE_UP_TO else matrix
        vars(self).update(P=P, links=links)

    @classmethod
    def named(cls, topology: str, n_agents: int, **options: float | None) -> Self:
        """The graph of one of the methods below.

        Args:
            topology: That method's name.
            n_agents: n, the number of agents.
            **options: That method's other arguments.
        """
        build = topologies.NAMED[spelling.one_of("topology", topology, topologies.NAMED)]
        n = checks.integer("n_agents", n_agents, high=budgets.MAX_AGENTS)
        spelling.keywords(f"option of the {topology} topology", build, options, skip=1)
        # The name alone must be enough to build it again at another size.
        name = "custom" if any(options.values()) else topology
        return cls(_metropolis(n, build(n, **options)), topology=name)

    @classmethod
    def ring(cls, n_agents: int) -> Self:
        """A cycle.

        Args:
            n_agents: n, the number of agents.
        """
        return cls.named("ring", n_agents)

    @classmethod
    def path(cls, n_agents: int) -> Self:
        """A line.

        Args:
            n_agents: n, the number of agents.
        """
        return cls.named("path", n_agents)

    @classmethod
    def star(cls, n_agents: int) -> Self:
        """Agent 0 linked to all others.

        Args:
            n_agents: n, the number of agents.
        """
        return cls.named("star", n_agents)

    @classmethod
    def complete(cls, n_agents: int) -> Self:
        """Every pair linked: P = 1/n and β = 0.

        Args:
            n_agents: n, the number of agents.
        """
        return cls.named("complete", n_agents)

    @classmethod
    def isolated(cls, n_agents: int) -> Self:
        """No links: P = I and β = 1. The control for whether communication matters.

        Args:
            n_agents: n, the number of agents.
        """
        return cls.named("isolated", n_agents)

    @classmethod
    def grid(cls, n_agents: int, *, columns: int | None = None) -> Self:
        """A lattice filled row by row.

        Args:
            n_agents: n, the number of agents.
            columns: Its width; by default ⌈√n⌉.
        """
        return cls.named("grid", n_agents, columns=columns)

    @classmethod
    def erdos_renyi(cls, n_agents: int, probability: float | None = None, seed: int = 0) -> Self:
        """Random links, redrawn until connected.

        Args:
            n_agents: n, the number of agents.
            probability: That of each link; by default 2 ln n / n.
            seed: The graph's own.
        """
        return cls.named("erdos_renyi", n_agents, probability=probability, seed=seed)

    @classmethod
    def geometric(cls, n_agents: int, radius: float | None = None, seed: int = 0) -> Self:
        """Random points in the unit square, redrawn until connected.

        Args:
            n_agents: n, the number of agents.
            radius: Points this near are linked; by default √(2 ln n / πn).
            seed: The graph's own.
        """
        return cls.named("geometric", n_agents, radius=radius, seed=seed)

    @classmethod
    def from_graph(cls, graph: "networkx.Graph") -> Self:
        """A graph of your own, with Metropolis weights.

        Args:
            graph: An undirected networkx graph, whose edge data are ignored. Nodes that are
                numbered from 0 or from 1, also as text, become agents in the order of their
                numbers. With any other labels, agent i is the i-th of `graph.nodes`.
        """
        import networkx as nx

        checks.instance("graph", graph, nx.Graph, "networkx.cycle_graph(8)")
        if graph.is_directed():
            raise InputError("The graph is directed: pass graph.to_undirected().")
        n = checks.integer("The number of nodes", len(graph), high=budgets.MAX_AGENTS)
        index = {node: i for i, node in enumerate(_in_agent_order(list(graph)))}
        pairs = {tuple(sorted((index[a], index[b]))) for a, b in graph.edges() if a != b}
        return cls(_metropolis(n, np.array(sorted(pairs), dtype=int).reshape(-1, 2)))

    @property
    def n_agents(self) -> int:
        """n."""
        return int(self.P.shape[0])

    @property
    def edge_index(self) -> Array:
        """Both directions of every link, shape (2, 2·edges), as PyTorch Geometric lists them."""
        return np.hstack((self.links.T, self.links.T[::-1]))

    @property
    def edge_weight(self) -> Array:
        """P[i, j] for each column of `edge_index`."""
        return np.tile(self._link_weights, 2)

    @cached_property
    def beta(self) -> float:
        """β, the second largest singular value of P. Smaller mixes faster."""
        n = self.n_agents
        if not len(self.links):
            return float(n > 1)
        if n <= _DENSE_EIGENVALUES_UP_TO:
            dense = self.P if isinstance(self.P, np.ndarray) else self.P.toarray()
            return float(np.abs(np.linalg.eigvalsh(dense - 1 / n)).max())
        start = np.random.default_rng(0).random(n)
        solve = {"k": 2, "v0": start, "return_eigenvectors": False}
        try:
            return float(np.abs(scipy.sparse.linalg.eigsh(self.P, maxiter=100, **solve)).min())
        except scipy.sparse.linalg.ArpackNoConvergence:
            # Slow mixers have eigenvalues crowded at ±1, which shift-and-invert pulls apart.
            top = scipy.sparse.linalg.eigsh(self.P, sigma=1 + 1e-10, **solve).min()
            if 1 - 2 * self.P.diagonal().min() <= top:  # Gershgorin: none lies below −top
                return float(top)
            return float(max(top, -scipy.sparse.linalg.eigsh(self.P, sigma=-1.0, **solve).min()))

    def mix(self, values: Array, failed: Array | None = None) -> Array:
        """One round of gossip, P @ values.

        Args:
            values: Shape (n,), or (..., n, width): as with `@`, leading axes are separate
                problems. To mix a matrix for each agent, flatten it or use `Feedback.mix`.
            failed: Which links are down, shape (..., edges). Their weight stays with the two ends,
                which keeps the matrix symmetric and doubly stochastic.
        """
        values, n = np.asarray(checks.unmasked("values", values)), self.P.shape[0]
        if values.shape == (n,):
            return Network.mix(self, values[:, None], failed)[..., 0]
        if values.ndim < 2 or values.shape[-2] != n:
            raise InputError(
                f"The values to mix need a row for each agent, shape (..., {n}, width), but have "
                f"shape {values.shape}."
            )
        if failed is None or not len(self.links):
            return _apply(self.P, values)
        differences = values[..., self.links[:, 0], :] - values[..., self.links[:, 1], :]
        flows = (self._link_weights * ~failed)[..., None] * differences
        return values - _apply(self._incidence, flows)

    @cached_property
    def _link_weights(self) -> Array:
        return frozen(self.P[tuple(self.links.T)] if len(self.links) else np.empty(0))

    @cached_property
    def _incidence(self) -> Matrix:
        count = len(self.links)
        entries = (np.tile([1.0, -1.0], count), (self.links.ravel(), np.arange(count).repeat(2)))
        matrix = scipy.sparse.csr_array(entries, shape=(self.n_agents, count))
        return frozen(matrix.toarray() if isinstance(self.P, np.ndarray) else matrix)
