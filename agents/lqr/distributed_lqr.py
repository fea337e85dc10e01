"""Distributed online LQR: Chang and Shahrampour (arXiv 2009.13749), after Cohen et al. (2018)."""

import numpy as np

from agents.distributed.supervisor import Supervisor, SupervisorSettings, has_loop
from agents.lqr.cautious_weights import cautious_weights
from agents.lqr.covariances import project
from agents.lqr.regulator import tuned
from agents.numerics.cost_model import Region
from agents.numerics.scales import Sizes, low_gain
from dosc_env import Controller, Facts, Feedback, Range
from dosc_env.errors import InputError
from dosc_env.toolkit import Array, checks, lyapunov, reciprocal

_MAX_STATES = 24  # a projection's work grows as d⁶
# Of each state's own variance. The best gain is the same for every definite W, and this keeps W
# definite where disturbances enter by a few channels.
_NOISE_RIDGE = 0.1
# Of the variance of one round's push, or of the action that would match it. An input that has
# been too expensive to use would otherwise take no step when it gets cheap.
_LEAST_SHARE = 0.01
# Of the sizes that the limits imply. Until a disturbance comes, any W gives the best gain, and this
# one is too small to upset a neighbour that has met a real one.
_UNDISTURBED = 1e-30
_TOLERANCE = 1e-2  # of W. The gain is then off by about as much, and its cost by the square
# In rounds. A poor first gain can cost thousands of times more than the next ones, and a long
# memory of it would stall the steps.
_LEVEL_MEMORY = 10


class DistributedLQR(Controller):
    """Online gradient descent on the steady-state covariance Σ of (x, u), with gossip.

    Each round an agent averages its neighbours' Σ, steps against its own cost's weights, projects
    onto {Σ ⪰ 0: Σ_xx = [A B] Σ [A B]ᵀ + W}, and plays u = Kx with K = Σ_ux Σ_xx⁻¹. As in the
    paper, the policy is linear: it has no set-point, and knows nothing of the action limits.

    It departs from the paper in these ways:

    - W is not given. It is the second moment of the disturbances so far, made definite. Where
      each agent meets its own, that moment is gossiped too, as Σ can be averaged only for one W.
    - A cost that is not quadratic is modelled as one, over the range that the plant moves in.
    - No noise is added to the action. The paper's makes the covariance equal Σ, and only costs.
    - Σ's trace is not bounded, as that bound comes from constants that nobody is told.
    - Distances are measured where Σ_xx and the diagonal of Σ_uu are 1, and the step is divided by
      the gossiped mean cost. So no unit matters.
    - Σ starts from the LQR gain for the agent's own cost, and again at the first disturbance.

    Args:
        step_size: The step in round t = 1, 2, … is step_size / t^decay. The paper's is constant.
        decay: From 0 to 1. A small one follows changing costs; a large one lets the agents agree.

    Attributes:
        gains: Each agent's K, shape (n, k, d).
    """

    knows = ("model", "own cost", "neighbours")
    search_space = {"step_size": Range(0.1, 100.0, log=True), "decay": Range(0, 1)}

    def __init__(self, step_size: float = 10.0, decay: float = 0.75) -> None:
        self._step_size = checks.positive("step_size", step_size)
        self._decay = checks.number("decay", decay, 0, 1)

    def check(self, facts: Facts) -> None:
        facts.require_track("DistributedLQR", "full")
        if facts.channel.bits is not None or facts.channel.may_lie:
            raise InputError(
                "DistributedLQR does not run on a channel that rounds or has liars, as what it "
                "hears must be a covariance."
            )
        if (d := facts.state_size) > _MAX_STATES:
            raise InputError(
                f"DistributedLQR takes at most {_MAX_STATES} states, not {d}, as its work grows "
                "with their sixth power. TunedLQR is its centralized counterpart."
            )

    def start(self) -> None:
        self.check(self.facts)
        n, (d, k) = self.facts.n_agents, self.facts.system.B.shape
        self._sizes, self._triangle = Sizes(self.facts), np.triu_indices(d + k)
        self._dynamics = np.hstack((self.facts.system.A, self.facts.system.B))
        self.gains = np.tile(low_gain(self.facts.system), (n, 1, 1))
        self._private, self._moment_triangle = not self.facts.common_disturbance, np.triu_indices(d)
        self.numbers_sent = len(self._triangle[0]) + 1 + self._private * d * (d + 1) // 2
        self._supervisor = None
        if has_loop(self.facts):
            self._supervisor = Supervisor(self.facts, n, SupervisorSettings())
        self._forget()

    def _forget(self) -> None:
        n, k, d = self.gains.shape
        self._covariances, self._prices = np.zeros((n, d + k, d + k)), np.zeros((n, d, d))
        self._moment = np.zeros((n if self._private else 1, d, d))
        self._noise = self._moment + np.eye(d)
        self._region, self._levels, self._count = Region(self.facts, n), np.zeros(n), 0

    def act(self, observations: Array) -> Array:
        states = observations[:, : self.gains.shape[2]]
        actions = np.matvec(self.gains, states)
        if self._supervisor:
            actions = self._supervisor.allowed(states, actions)
        return self.facts.silent(actions)

    def learn(self, feedback: Feedback) -> None:
        w = np.atleast_2d(feedback.disturbance)
        if self._supervisor:
            self._supervisor.observe(feedback)
        if not self._private and not self._moment.any() and w.any():
            self._forget()  # the costs were modelled with nothing to say how widely
        self._count += 1
        points = np.hstack((feedback.states, feedback.actions))
        if self._count == 1:
            self._region.visit(points)
        following = points @ self._dynamics.T + w  # it has moved by w, while all else may be 0
        self._region.visit(np.hstack((following, feedback.actions)))
        self._moment += (w[:, :, None] * w[:, None] - self._moment) / self._count
        before, pushed = self._noise.diagonal(0, 1, 2), self._estimate_noise()
        # Σ grows with W for the same gain. Left to the projection, that would change the gain.
        self._covariances *= np.mean(self._noise.diagonal(0, 1, 2) / before, axis=1)[:, None, None]
        weights = cautious_weights(feedback.costs, self._region.widened(), w.shape[1], self._count)
        if self._count == 1:
            self._begin(weights, pushed)
        self._gossip(feedback, (weights * self._covariances).sum(axis=(1, 2)))
        self._descend(weights, self._estimate_noise() if self._private else pushed)

    def _estimate_noise(self) -> Array:
        """Update W, and return the sizes of (x, u) in one round's push, shape (1 or n, d + k)."""
        k, d = self.gains.shape[1:]
        seen = np.sqrt(self._moment.diagonal(0, 1, 2))
        pushed = self._sizes.completed(np.hstack((seen, np.zeros((len(seen), k)))))
        pushed[pushed == 0] = 1.0  # nothing moves such a state, so any size will do
        self._shrink = np.where(seen.any(axis=1, keepdims=True), 1.0, _UNDISTURBED)
        ridge = _NOISE_RIDGE * (self._shrink * pushed[:, :d]) ** 2
        self._noise = self._moment + ridge[..., None] * np.eye(d)
        return pushed

    def _begin(self, weights: Array, pushed: Array) -> None:
        for agent, weight in enumerate(weights):
            row = agent if self._private else 0
            regulator, noise = tuned(self.facts.system, weight, pushed[row]), self._noise[row]
            states = lyapunov(regulator.loop.T, noise)
            lift = np.vstack((np.eye(len(noise)), regulator.gain))
            self._covariances[agent] = lift @ (noise if np.isnan(states).any() else states) @ lift.T
            self.gains[agent] = regulator.gain

    def _gossip(self, feedback: Feedback, own_levels: Array) -> None:
        """Average Σ, and the cost that scales the step: private scales would reweight the costs."""
        (rows, columns), (upper, right) = self._triangle, self._moment_triangle
        self._levels += (own_levels - self._levels) / min(self._count, _LEVEL_MEMORY)
        sent = [self._covariances[:, rows, columns], self._levels]
        if self._private:
            sent.append(self._moment[:, upper, right])
        heard, levels, moment = np.hsplit(
            feedback.mix(np.column_stack(sent)), [len(rows), len(rows) + 1]
        )
        self._covariances[:, rows, columns] = self._covariances[:, columns, rows] = heard
        self._levels = levels[:, 0]
        if self._private:
            self._moment[:, upper, right] = self._moment[:, right, upper] = moment

    def _descend(self, weights: Array, pushed: Array) -> None:
        d, mixed = self.facts.state_size, self._covariances
        basis, actions = np.zeros_like(mixed), np.arange(d, pushed.shape[1])
        basis[:, :d, :d] = np.linalg.cholesky(mixed[:, :d, :d] + _TOLERANCE * self._noise)
        variances = mixed[:, actions, actions] + _LEAST_SHARE * (self._shrink * pushed[:, d:]) ** 2
        basis[:, actions, actions] = np.sqrt(variances)
        inverse = np.linalg.inv(basis)
        into, out_of = inverse[:, :d, :d], basis[:, :d, :d]
        steps = self._step_size / self._count**self._decay * reciprocal(self._levels)
        found = project(
            inverse @ mixed @ inverse.mT - steps[:, None, None] * (basis.mT @ weights @ basis),
            into @ self._dynamics @ basis,
            into @ self._noise @ into.mT,
            out_of.mT @ self._prices @ out_of,
            _TOLERANCE,
        )
        # An agent whose projection failed keeps its gain, which is known to be stable.
        solved, unit = found.solved, found.covariance[found.solved]
        self._prices = solved[:, None, None] * (into.mT @ found.prices @ into)
        self._covariances[solved] = basis[solved] @ unit @ basis[solved].mT
        gains = np.linalg.solve(unit[:, :d, :d], unit[:, :d, d:]).mT
        self.gains[solved] = basis[solved, d:, d:] @ gains @ into[solved]
