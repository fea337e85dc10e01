"""Seeded problems that nothing was tuned on, and judges that share no code with the package."""

from random_problems.extensions import draw_extended
from random_problems.problems import Case, draw

__all__ = ["Case", "draw", "draw_extended"]
