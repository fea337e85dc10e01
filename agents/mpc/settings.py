"""The constants of both MPCs, with their reasons. None has a unit."""

from dataclasses import dataclass

from agents.numerics.discounted_lq import LQSettings
from agents.settings import Section

LOOKAHEAD = 24  # a day of hours. The terminal cost stands for the rounds beyond


@dataclass(frozen=True)
class PlanSettings(Section):
    """How a plan is posed and solved."""

    name = "plan"
    # The terminal cost is far off and changes slowly, so it is renewed once in so many rounds.
    terminal_every: int = 4
    # Leaving a stabilising gain costs this share of the cost. That settles what the cost leaves
    # open, and keeps stable the modes that it does not see.
    regularisation: float = 1e-8
    # A state limit is tightened by this many standard deviations of the forecast's error. A state
    # that rides a limit under Gaussian noise then passes it once in 30,000 rounds.
    back_off: float = 4.0
    # Passing a tightened limit costs this many times the steepest slope of the cost, which makes
    # the penalty exact. Passing the limit itself costs `violation_price` times that again.
    margin_price: float = 1e3
    violation_price: float = 100.0
    # The solver stops at this error, in units of the trajectory's spread and of the cost over it,
    tolerance: float = 1e-8
    # or fails after this many steps. It usually takes 5 to 15.
    solver_steps: int = 50
    # A plan is posed at most this often, each time with sizes up to a thousand times larger.
    attempts: int = 5
    # A coupled agent takes the others' costs to be this many times as curved as they say. Theirs
    # know of no limit, and at 1 the plans chase each other once an input saturates.
    damping: float = 3.0


@dataclass(frozen=True)
class ForecastSettings(Section):
    """How costs and disturbances are forecast."""

    name = "forecast"
    # Rounds remembered, which bounds both the memory and the longest period.
    history: int = 2048
    # Periods and weights are fitted again when the history has grown by this share.
    refit_growth: float = 0.1
    # A period must have been seen to repeat over this share of the history.
    least_overlap: float = 0.125
    # A period of the costs must leave less than this share of their variance unexplained.
    unexplained: float = 0.5
    # The profile of w is the mean of this many periods: more damp noise, fewer follow a drift.
    cycles: int = 8
    # Moving averages over these many rounds, between them, follow a trend or a level under noise.
    averages: tuple[float, ...] = (3.0, 12.0, 48.0)
    # The ridge on the regression is worth this many rounds of white noise.
    prior_rounds: float = 3.0
    # The mean of w counts only once it lies this many standard errors from 0.
    significance: float = 3.0


MPC_SECTIONS = (PlanSettings, ForecastSettings, LQSettings)
