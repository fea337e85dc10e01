"""The paper's definitions, constants and bounds, as numbers for a given scenario."""

from dosc_env.theory.assumptions import Assumption, Constants, constants
from dosc_env.theory.certificate import Certificate, certify
from dosc_env.theory.theorem import (
    TheoremSettings,
    disagreement_bound,
    regret_bound,
    theorem_settings,
)

__all__ = [
    "Assumption",
    "Certificate",
    "Constants",
    "TheoremSettings",
    "certify",
    "constants",
    "disagreement_bound",
    "regret_bound",
    "theorem_settings",
]
