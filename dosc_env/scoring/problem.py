"""What the comparators are given."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from dosc_env.model import joint
from dosc_env.model.arrays import Array
from dosc_env.model.cost_sequence import CostSequence
from dosc_env.model.coupling import Coupling, apart_from
from dosc_env.model.dynamics import Dynamics
from dosc_env.model.limits import ActionLimits, StateLimits, symmetric_limits
from dosc_env.model.network import Network
from dosc_env.model.scenario import Scenario
from dosc_env.model.system import LinearSystem


@dataclass(frozen=True, eq=False)
class Problem:
    """An episode as hindsight sees it: the disturbances that occurred, and every cost.

    With `adaptive`, the disturbances are those that one particular controller met, and they
    stop where it diverged. Otherwise they cover the horizon whatever the controller did.

    Attributes:
        system: The model.
        disturbances: (T, d), or (T, n, d) for each agent's own.
        costs: Every f[i,t].
        max_action: The largest magnitude of any limit.
        adaptive: Whether the disturbances answered the controller.
        limits: Each input's; by default ±max_action.
        starts: The initial states, shape (1 or n, d); by default zero.
        dynamics: The true plant; by default the model.
        state_limits: The scenario's, if it has any. The comparators ignore them.
        liars: The agents whose own costs are left out of the worst agent's.
        objective: "network" or "team".
        coupling: The scenario's, with a matrix in place of the rule "neighbours"; or None.
    """

    system: LinearSystem
    disturbances: Array
    costs: CostSequence
    max_action: float
    adaptive: bool = False
    _: KW_ONLY
    limits: ActionLimits = None  # type: ignore[assignment]
    starts: Array = None  # type: ignore[assignment]
    dynamics: Dynamics = None  # type: ignore[assignment]
    state_limits: StateLimits | None = None
    liars: tuple[int, ...] = ()
    objective: str = "network"
    coupling: Coupling | None = None

    def __post_init__(self) -> None:
        d, k = self.system.B.shape
        vars(self).update(
            limits=self.limits or symmetric_limits(self.max_action, k),
            starts=np.zeros((1, d)) if self.starts is None else self.starts,
            dynamics=self.dynamics or Dynamics.of(self.system),
        )

    @classmethod
    def of(cls, scenario: Scenario, disturbances: Array, costs: CostSequence) -> "Problem":
        """An episode of `scenario`."""
        box = scenario.state_limits
        return cls(
            scenario.system,
            disturbances,
            costs,
            float(scenario.max_action),
            scenario.disturbance.adaptive,
            limits=scenario.limits,
            starts=scenario.starts,
            dynamics=scenario.dynamics,
            state_limits=box if isinstance(box, StateLimits) else None,
            liars=tuple(scenario.channel.liars),
            objective=scenario.objective,
            coupling=apart_from(scenario.network, scenario.coupling),
        )

    @property
    def scored(self) -> list[int]:
        """The agents among whom the worst is found: all but the liars."""
        return sorted(set(range(self.costs.size.n_agents)) - set(self.liars))

    @property
    def apart(self) -> bool:
        """Whether agents have starts or disturbances of their own, and so their own comparators."""
        return self.objective != "team" and (self.disturbances.ndim == 3 or len(self.starts) > 1)

    @property
    def exact_model(self) -> bool:
        """Whether the true plant is the model in every round."""
        A, B = self.dynamics
        return bool((self.system.A == A).all() and (self.system.B == B).all())

    @property
    def plant(self) -> tuple[Array, Array]:
        """The true A and B, with a leading axis T only if they vary."""
        A, B = self.dynamics
        return (A, B) if self.dynamics.varies else (A[0], B[0])

    def joint(self) -> "Problem":
        """A team's, as the episode of `Scenario.joint`. Any other is returned as it is."""
        if self.objective != "team":
            return self
        n = self.costs.size.n_agents
        links = self.coupling, Network.isolated(n)
        return Problem(
            joint.system(self.system, *links),
            joint.rows(self.disturbances, n),
            joint.cost_sequence(self.costs),
            self.max_action,
            self.adaptive,
            limits=joint.limits(self.limits, n),
            starts=joint.rows(self.starts[None], n),
            dynamics=joint.dynamics(self.dynamics, *links),
            state_limits=self.state_limits and joint.limits(self.state_limits, n),
        )

    def of_agent(self, agent: int) -> "Problem":
        """The same costs, with this agent's start and disturbances alone: what a solver takes."""
        w = self.disturbances
        return replace(
            self,
            disturbances=w[:, agent].copy() if w.ndim == 3 else w,
            starts=self.starts[[agent if len(self.starts) > 1 else 0]],
        )
