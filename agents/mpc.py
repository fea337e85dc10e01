"""Model predictive control on the last revealed cost."""

import numpy as np

from dosc_env import Controller, Feedback
from dosc_env.model import checks
from dosc_env.model.checks import Array
from dosc_env.model.cost_sequence import RoundCost

_RELAXATION = 1.6


class MPC(Controller):
    """Centralized MPC: assume that the last network cost stays, forecast w, and plan ahead.

    The forecast is each coordinate's running mean plus an AR(1) decay of the last deviation from
    it. The plan minimises the cost over `lookahead` rounds within the action limit, by
    `iterations` warm-started ADMM steps each round. It sees all costs, so all agents play alike.
    """
