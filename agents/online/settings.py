"""The constants of the default update rules, with their reasons. None has a unit.

`plain` uses none of them.
"""

from dataclasses import dataclass

from agents.settings import Section

# How many filters or lags there are by default. More fit better in the end, but learn more slowly.
FILTERS = 4
LAGS = 4


@dataclass(frozen=True)
class PolicySettings(Section):
    """The form of u = K₀x + Mz under the guard."""

    name = "policy"
    # K₀ acts within this many rounds. Under a low gain, M would act too slowly.
    gain_rounds: float = 3.0
    # A few lags cannot undo so high a gain where the costs want less, as long filters can.
    gain_rounds_for_lags: float = 8.0
    # Past this many entries in K₀, M is too large to learn, so it sees w as the inputs do: K₀w.
    large_gain: int = 64


@dataclass(frozen=True)
class GradientSettings(Section):
    """The step of `AdaptiveGradient`."""

    name = "gradient"
    # A step is this share of the distance travelled, so a far optimum is reached geometrically.
    step_share: float = 0.4
    # The distance assumed before θ has moved: well within what the disturbances do anyway.
    first_distance: float = 0.3
    # Where an average is played, it spans about the last 1/50 of the rounds, and so lags little.
    averaging: float = 50.0
    # Round t has weight t² in the step's accumulator, so that large early gradients fade.
    forgetting: float = 2.0


@dataclass(frozen=True)
class PreconditionerSettings(Section):
    """The metric in which steps are taken."""

    name = "preconditioner"
    # Jacobians are multiplied this many at a time, which is faster than one by one.
    block: int = 32
    # The metric is inverted again when the data have grown by a quarter: O(log T) times in all.
    refresh_growth: float = 0.25
    # Keeps the metric invertible where features are dependent, as a sinusoid's are.
    ridge: float = 1e-4
    # An input's effect is summed over this many rounds; it is needed to an order of magnitude only.
    response_rounds: int = 200
    # Before anything has moved, actions are sized at this share of the limit, which is safe to try.
    resting_share: float = 0.01


@dataclass(frozen=True)
class NewtonSettings(Section):
    """The models of `Newton`."""

    name = "newton"
    # As many rounds for each feature are spent in favour of M = 0, against fitting noise.
    prior_rounds: float = 3.0
    # What is left of that prior in the end. It keeps dependent features solvable.
    ridge: float = 1e-6
    # Round t has weight t^0.3, as early models of a kinked cost were built far from the optimum.
    forgetting: float = 0.3
    # Curvature is probed over this share of a coordinate's spread: the scatter that a kink sees.
    probe_width: float = 0.5
    # On a flat or linear cost, the model's minimum lies at most this many probe widths away.
    reach: float = 3.0
    # The minimum moves as 1/t, so it is solved again only when the rounds have grown by 3%.
    solve_growth: float = 1.03


ONLINE_SECTIONS = (PolicySettings, GradientSettings, PreconditionerSettings, NewtonSettings)
