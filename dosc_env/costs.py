"""Convex costs."""

import sys

from dosc_env.model.costs import L1, ComfortBand, Cost, Custom, Drawn, Huber, Quadratic, Size, Sum

__all__ = ["L1", "ComfortBand", "Cost", "Custom", "Drawn", "Huber", "Quadratic", "Size", "Sum"]

# The names above are for type checkers. At run time both import paths give the one module.
sys.modules[__name__] = sys.modules["dosc_env.model.costs"]
