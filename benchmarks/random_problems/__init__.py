"""Seeded problems that nothing was tuned on, and judges that share no code with the package."""

from random_problems.extensions import draw_extended
from random_problems.problems import Case, draw
from random_problems.teams import Team, draw_team

__all__ = ["Case", "Team", "draw", "draw_extended", "draw_team"]
