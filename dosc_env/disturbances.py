"""Disturbances."""

import sys

from dosc_env.model.disturbances import (
    Adversary,
    Custom,
    Disturbance,
    Gaussian,
    Mapped,
    Noise,
    Private,
    RandomWalk,
    RegimeSwitch,
    Replay,
    Sinusoids,
    Sum,
    WorstFrequency,
)
from dosc_env.model.disturbances import switching_schedule as switching_schedule

__all__ = [
    "Adversary",
    "Custom",
    "Disturbance",
    "Gaussian",
    "Mapped",
    "Noise",
    "Private",
    "RandomWalk",
    "RegimeSwitch",
    "Replay",
    "Sinusoids",
    "Sum",
    "WorstFrequency",
]

# The names above are for type checkers. At run time both import paths give the one module.
sys.modules[__name__] = sys.modules["dosc_env.model.disturbances"]
