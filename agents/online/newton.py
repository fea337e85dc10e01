"""The second-order update: gossip quadratic models of the surrogate, and play their minimum."""

import numpy as np

from agents.online.geometry import Geometry
from agents.local_models import Costs, local_model, reciprocal
from agents.online.rule import Rule
from agents.online.surrogate import Surrogate
from dosc_env.model.checks import Array

RIDGE = 1.0
RIDGE_FLOOR = 1e-6
FORGET = 1.0
PROBE = 0.5
REACH = 3.0
SOLVE = 0.03


class Newton(Rule):
    def __init__(self, surrogate: Surrogate, rows: int, max_action: float) -> None:
        super().__init__(surrogate)
        p = surrogate.size
        self._geometry = Geometry(surrogate, max_action)
        self._upper = np.flatnonzero(np.triu(np.ones((p, p))))
        self.message_size = len(self._upper) + p
        self._models = np.zeros((rows, self.message_size))
        self.parameters = np.zeros((rows, p))
        self._round = self._solved_at = 0

    def send(self, costs: Costs) -> Array:
        surrogate, jacobian = self.surrogate, self.surrogate.jacobian
        self._round += 1
        self._geometry.observe()
        points = surrogate.points(self.parameters)
        slopes, _, curvature = local_model(costs, points, PROBE * self._geometry.spread, REACH)
        hessians = (jacobian.T @ (curvature @ jacobian)).reshape(len(points), -1)
        pulls = (np.matvec(curvature, points - surrogate.base) - slopes) @ jacobian
        self._models *= 1 - FORGET / (self._round + FORGET)
        self._models[:, : len(self._upper)] += hessians.take(self._upper, axis=1)
        self._models[:, len(self._upper) :] += pulls
        return self._models

    def receive(self, mixed: Array) -> None:
        self._models = mixed
        if self._round < (1 + SOLVE) * self._solved_at:
            return
        self._solved_at, (rows, p) = self._round, self.parameters.shape
        upper = np.zeros((rows, p * p))
        upper[:, self._upper] = mixed[:, :-p]
        upper = upper.reshape(rows, p, p)
        units = reciprocal(np.sqrt(np.abs(upper.diagonal(axis1=1, axis2=2))))
        ridge = RIDGE_FLOOR + RIDGE * len(self.surrogate.features) / self._round
        hessians = (upper + np.triu(upper, 1).mT) * units[:, None] * units[..., None]
        solved = np.linalg.solve(hessians + ridge * np.eye(p), (units * mixed[:, -p:])[..., None])
        self.parameters = units * solved[..., 0]
