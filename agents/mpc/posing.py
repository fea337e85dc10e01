"""Turns costs, forecasts and limits into each row's `Problem`, in units that suit a solver."""

from typing import NamedTuple

import numpy as np

from agents.mpc.qp import Problem
from agents.mpc.terminal_set import Polytope
from dosc_env.toolkit import Array, Hinges, QuadraticPiece

# In sizes. A far bound spoils an interior-point method's first guess, so it is drawn in to this
# distance. A plan that goes half as far must be posed again, with larger sizes.
REACH = 1000.0
_TOUCHING = 1e-4  # in sizes; the solver's error is less
_SHARPEST_KNEE = 1e-4  # in sizes; a Huber hinge that is sharper is as good as a linear one


class Window(NamedTuple):
    """All rows' plans as they are wanted, in the plant's own units.

    Attributes:
        quadratic: The cost of each stage, with the leading axes (stages, rows).
        hinges: Likewise. Their knees have those axes too.
        walls: Hinges whose weights are for one size of a coordinate, over the steepest slope.
        plant: [A B], shape (d, m).
        pushes: w, shape (1 or rows, stages − 1, d).
        limits: The actions' lows and highs, shape (2, 1 or stages, 1 or rows, k).
        ending: The terminal set, with bounds of shape (1 or rows, faces). It may have no faces.
    """

    quadratic: QuadraticPiece
    hinges: Hinges
    walls: Hinges
    plant: Array
    pushes: Array
    limits: Array
    ending: Polytope


def balanced(sizes: Array, plant: Array) -> Array:
    """`sizes`, (rows, m), with each state at least as large as any one cause can make it."""
    effects = (np.abs(plant) * sizes[:, None]).max(axis=2)
    return np.hstack((np.maximum(sizes[:, : len(plant)], effects), sizes[:, len(plant) :]))


def _scaled(hinges: Hinges, origin: Array, sizes: Array) -> Hinges:
    origin, sizes = origin[:, hinges.coordinate], sizes[:, hinges.coordinate]
    knee, ahead = hinges.knee / sizes, hinges.sign * (hinges.edge - origin) / sizes
    weight = hinges.weight * np.where(knee > 0, sizes**2, sizes)
    if (sharp := (knee > 0) & (knee < _SHARPEST_KNEE)).any():
        weight[sharp] *= knee[sharp]
        ahead[sharp] += knee[sharp] / 2
        knee[sharp] = 0
    return hinges._replace(knee=knee, weight=weight, edge=hinges.sign * np.minimum(ahead, REACH))


def _steepest(hessian: Array, linear: Array, hinges: Hinges) -> Array:
    """Each row's largest slope or curvature at ζ = 0. A hinge that is off there does not count."""
    excess = np.maximum(-hinges.sign * hinges.edge, 0)
    slopes = hinges.weight * np.where(hinges.knee > 0, np.minimum(excess, hinges.knee), excess > 0)
    every = np.concatenate((np.abs(linear), hessian.diagonal(0, 2, 3), slopes), axis=2)
    return np.asarray(every.max(axis=(0, 2)))


def _ending(window: Window, row: int, origin: Array, sizes: Array) -> Polytope:
    """A row's terminal set in ζ, with normals of length 1."""
    normals, bounds = window.ending
    lengths = np.linalg.norm(normals * sizes, axis=1)
    ahead = (bounds[row % len(bounds)] - normals @ origin) / lengths
    return Polytope(normals * sizes / lengths[:, None], np.minimum(ahead, REACH))


def touches(window: Window, row: int, plan: Array, sizes: Array) -> bool:
    """Whether a row's plan, shape (stages, m), is at or past a wall or the terminal set's edge."""
    walls = window.walls
    if (
        len(window.ending.normals)
        and _ending(window, row, plan[-1], sizes).bounds.min() < _TOUCHING
    ):
        return True
    if not len(walls.sign):
        return False
    excess = walls.sign * (plan[1:, walls.coordinate] - walls.edge[1:, row])
    return bool((excess > -_TOUCHING * sizes[walls.coordinate]).any())


def posed(
    window: Window, origin: Array, sizes: Array, least_slope: Array, walled: Array
) -> list[Problem]:
    """Each row's problem in ζ = (z − origin) / sizes, with a steepest slope of 1.

    So the solver's tolerance means the same in any units.

    Args:
        window: The problems in z.
        origin: Each row's state and an action within the limits, shape (rows, m).
        sizes: Shape (rows, m).
        least_slope: What stands for the steepest slope of a flat cost, shape (rows,).
        walled: Which rows have the walls and the terminal set, shape (rows,).
    """
    (hessian, linear), d = window.quadratic, len(window.plant)
    linear = (linear + np.matvec(hessian, origin)) * sizes
    hessian = hessian * (sizes[:, :, None] * sizes[:, None])
    hinges = _scaled(window.hinges, origin, sizes)
    level = np.maximum(_steepest(hessian, linear, hinges), least_slope)[:, None]
    hessian, linear = hessian / level[..., None], linear / level
    hinges = hinges._replace(weight=hinges.weight / level)
    if len(window.walls.sign):
        walls = _scaled(window.walls, origin, sizes)
        walls = walls._replace(weight=window.walls.weight * walled[:, None])
        hinges = Hinges(*(np.concatenate(pair, -1) for pair in zip(hinges, walls, strict=True)))

    drift = origin @ window.plant.T - origin[:, :d]
    pushes = (window.pushes + drift[:, None]) / sizes[:, None, :d]
    plants = window.plant * sizes[:, None] / sizes[:, :d, None]
    limits = ((window.limits - origin[:, d:]) / sizes[:, d:]).clip(-REACH, REACH)
    tables, problems = np.array(hinges[2:]), []
    for row, used in enumerate(hinges.weight.max(axis=0) > 0):
        own = Hinges(hinges.coordinate[used], hinges.sign[used], *tables[:, :, row, used])
        ending = Polytope(window.ending.normals[:0], window.ending.bounds[0, :0])
        if walled[row]:
            ending = _ending(window, row, origin[row], sizes[row])
        motion = plants[row], pushes[row], limits[:, :, row]
        costs = hessian[:, row], linear[:, row], own
        problems.append(Problem(*costs, *motion, ending, level.item(row)))
    return problems
