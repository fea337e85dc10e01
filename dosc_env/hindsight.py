"""Comparators that know the whole episode."""

import sys

from dosc_env.scoring.hindsight import Comparator, best_affine, best_fixed, best_linear, clairvoyant

__all__ = ["Comparator", "best_affine", "best_fixed", "best_linear", "clairvoyant"]

# The names above are for type checkers. At run time both import paths give the one module.
sys.modules[__name__] = sys.modules["dosc_env.scoring.hindsight"]
