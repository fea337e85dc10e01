"""Filter banks: arrays of shape (memory, count) whose row j weights the disturbance w[t−1−j]."""

import sys

from dosc_env.model.filters import default_gamma, default_memory, lags, rank, spectral

__all__ = ["default_gamma", "default_memory", "lags", "rank", "spectral"]

# The names above are for type checkers. At run time both import paths give the one module.
sys.modules[__name__] = sys.modules["dosc_env.model.filters"]
