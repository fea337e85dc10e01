"""One trajectory's plan as a sparse quadratic program, which PIQP solves."""

from typing import Any, NamedTuple

import numpy as np
import piqp
import scipy

from agents.mpc.settings import PlanSettings
from agents.mpc.terminal_set import Polytope
from dosc_env.toolkit import Array, Hinges


class Problem(NamedTuple):
    """Minimise Σ_j ½ z_jᵀ hessian_j z_j + linear_jᵀz_j + hinges_j(z_j) over z_j = (x_j, u_j).

    The constraints are x_0 = 0, x_{j+1} = plant z_j + pushes_j, and limits on each u_j. The last
    stage is the terminal state's, and its u moves nothing.

    Attributes:
        hessian: Shape (stages, m, m).
        linear: Shape (stages, m).
        hinges: Their knees, weights and edges have the shape (stages, hinges).
        plant: [A B], shape (d, m).
        pushes: Shape (stages − 1, d).
        limits: The lows and the highs, shape (2, 1 or stages, k).
        ending: Where the last stage is to lie, at `margin_price` for each unit that it does not.
        level: What one unit of this cost stands for.
    """

    hessian: Array
    linear: Array
    hinges: Hinges
    plant: Array
    pushes: Array
    limits: Array
    ending: Polytope
    level: float = 1.0


class _Sparse:
    """A matrix whose entries keep their places, so that only the values are given anew."""

    def __init__(self, rows: Array, columns: Array, shape: tuple[int, int]) -> None:
        order = np.arange(1.0, rows.size + 1)
        self._matrix = scipy.sparse.csc_matrix((order, (rows.ravel(), columns.ravel())), shape)
        self._order = self._matrix.data.astype(np.intp) - 1

    def of(self, values: Array) -> "scipy.sparse.csc_matrix":
        values.take(self._order, out=self._matrix.data)
        return self._matrix


def _slacks(hinges: Hinges) -> Array:
    """Which hinges need a squared slack in some stage, and which a linear one: (2, hinges)."""
    return np.asarray(np.any((hinges.knee > 0, hinges.knee < np.inf), axis=1))


class QuadraticProgram:
    """Solves the problems that have one pattern of entries.

    Each stage has its point z and slacks. A hinge of weight w becomes the row
    sign (z_c − edge) ≤ q + l. The slack q costs w q²/2, and the slack l ≥ 0 costs w l, or w δ l
    beyond a Huber knee δ. A hinge has only the slacks that its kind needs. The faces of a
    terminal set share one more slack, which comes last.

    Args:
        problem: The first of them.
        settings: The constants.
    """

    def __init__(self, problem: Problem, settings: PlanSettings) -> None:
        (stages, m), d, hinges = problem.linear.shape, len(problem.plant), problem.hinges
        self._settings, self._pattern = settings, self._pattern_of(problem)
        self._entries = np.nonzero(np.triu(problem.hessian.any(axis=0)))
        self._couplings = np.nonzero(problem.plant)
        self._curved, self._straight = map(np.flatnonzero, _slacks(hinges))
        count, self._first_straight = len(hinges.sign), m + len(self._curved)
        width = self._first_straight + len(self._straight)
        faces = len(problem.ending.bounds)
        stage, size = np.arange(stages)[:, None], stages * width + bool(faces)

        slacks, (i, j) = np.arange(m, self._first_straight), self._entries
        rows, columns = np.append(i, slacks), np.append(j, slacks)
        self._hessian = _Sparse(rows + width * stage, columns + width * stage, (size, size))

        states, (i, j) = np.arange(d), self._couplings
        rows = np.append(states + d * stage, i + d * stage[1:])
        columns = np.append(states + width * stage, j + width * stage[:-1])
        self._motion = _Sparse(rows, columns, (stages * d, size))
        self._motion_values: Array = np.ones(len(rows))

        rows = np.concatenate((np.arange(count), self._curved, self._straight))
        columns = np.append(hinges.coordinate, np.arange(m, width))
        self._excess_values: Array = -np.ones((stages, len(rows)))
        last = np.append(np.arange(m) + width * (stages - 1), size - 1)
        self._excess = _Sparse(
            np.append(rows + count * stage, np.repeat(stages * count + np.arange(faces), m + 1)),
            np.append(columns + width * stage, np.tile(last, faces)),
            (stages * count + faces, size),
        )

        self._width = width
        self._variables = np.tile([[settings.margin_price], [0.0], [np.inf]], size)
        prices, low, _ = self._by_stage(stages)
        prices[:], low[:, : self._first_straight] = 0.0, -np.inf
        self._solver: Any = None

    def __getstate__(self) -> dict[str, object]:
        """The solver cannot be pickled. It keeps nothing that a solution depends on."""
        return vars(self) | {"_solver": None}

    def _by_stage(self, stages: int) -> list[Array]:
        """Views of the prices, the lows and the highs of the stages' variables."""
        return [part[: stages * self._width].reshape(stages, -1) for part in self._variables]

    @staticmethod
    def _pattern_of(problem: Problem) -> bytes:
        kinds = *problem.hinges[:2], _slacks(problem.hinges)
        parts = (
            problem.hessian.any(axis=0),
            problem.plant != 0,
            np.array((*problem.linear.shape, len(problem.ending.bounds))),
            *kinds,
        )
        return b"".join(part.tobytes() for part in parts)

    def fits(self, problem: Problem) -> bool:
        """Whether `problem` has this pattern."""
        return self._pattern_of(problem) == self._pattern

    def solve(self, problem: Problem) -> tuple[Array, Array, bool]:
        """Where the solver ends.

        Returns:
            The points, shape (stages, m); `level` times the cost's slope in the `pushes`; and
            whether the points are the best.
        """
        (stages, m), d, hinges = problem.linear.shape, len(problem.plant), problem.hinges
        # A hinge with no weight in some stage has the row 0 ≤ 1 + q + l there, which binds nothing.
        live = hinges.weight > 0
        weight, edges = np.where(live, (hinges.weight, hinges.sign * hinges.edge), 1.0)
        curved = hinges.knee > 0
        used = np.hstack((live * hinges.sign, -1.0 * curved[:, self._curved]))
        self._excess_values[:, : used.shape[1]] = used
        i, j = self._entries
        curvatures = np.hstack((problem.hessian[:, i, j], weight[:, self._curved]))
        prices, low, high = self._by_stage(stages)
        prices[:, :m] = problem.linear
        slopes = weight * np.where(curved & live, hinges.knee, 1.0)
        prices[:, self._first_straight :] = slopes[:, self._straight]
        low[:, d:m], high[:, d:m] = problem.limits
        self._motion_values[stages * d :].reshape(stages - 1, -1)[:] = -problem.plant[
            self._couplings
        ]
        normals, bounds = problem.ending
        faces = np.column_stack((normals, -np.ones(len(bounds))))
        data = {
            "P": self._hessian.of(curvatures),
            "c": self._variables[0],
            "A": self._motion.of(self._motion_values),
            "b": np.append(np.zeros(d), problem.pushes),
            "G": self._excess.of(np.append(self._excess_values, faces)),
            "h_u": np.append(edges, bounds),
            "x_l": self._variables[1],
            "x_u": self._variables[2],
        }
        if self._solver is None:
            self._solver = self._new_solver()
            self._solver.setup(**data)
        else:
            self._solver.update(**data)
        solved, result = self._converges(False) or self._converges(True), self._solver.result
        points = result.x[: stages * self._width].reshape(stages, -1)[:, :m]
        return np.array(points), -problem.level * result.y[d:].reshape(-1, d), solved

    def _converges(self, refined: bool) -> bool:
        """Solve. Refining each linear solve is slower, but gets past most stalls."""
        self._solver.settings.iterative_refinement_always_enabled = refined
        status, info = self._solver.solve(), self._solver.result.info
        errors = info.primal_res, info.dual_res, info.duality_gap
        # Where the optimum is not unique the last digits come slowly, and half of them will do.
        near = all(error < self._settings.tolerance**0.5 for error in errors)
        return status == piqp.PIQP_SOLVED or near

    def _new_solver(self) -> Any:
        solver = piqp.SparseSolver()
        options, tolerance = solver.settings, self._settings.tolerance
        options.kkt_solver = piqp.KKTSolver.sparse_ldlt_ineq_cond
        options.preconditioner_iter = 0  # the problem comes scaled
        options.max_iter = self._settings.solver_steps
        options.eps_abs = options.eps_duality_gap_abs = tolerance
        return solver
