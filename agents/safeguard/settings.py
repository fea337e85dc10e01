"""The constants of the guard and of its tracker, with their reasons. None has a unit."""

from dataclasses import dataclass

from agents.numerics.discounted_lq import LQSettings
from agents.settings import Section


@dataclass(frozen=True)
class GuardSettings(Section):
    """How the mixing weights are chosen."""

    name = "guard"
    # Round t has weight t³ in the running losses, which so judge the learner as it is now.
    forgetting: float = 3.0
    # The mixed trajectory may lose this share of what the baseline will cost in all. Leaving it
    # costs some more.
    allowance: float = 0.03
    # A loss counts for at most this many times what has not faded of it, so old ones are forgiven.
    recent: float = 3.0
    # A weight that has fallen by this much since the tracker was fitted shows that costs changed.
    collapse: float = 0.5
    # Disturbances three times the largest so far, so with nine times the energy, void the losses.
    surprise: float = 9.0
    # Recovery is checked at this many rounds, spread over the time in which it happens.
    recovery_checks: int = 16


@dataclass(frozen=True)
class TrackerSettings(Section):
    """When and how cautiously the LQ tracker is fitted."""

    name = "tracker"
    # The gain is solved again when the model has changed by this share. The loss is its square.
    model_change: float = 0.03
    # An action past the limit costs this many times its curvature, so about 1 in 5 is clipped.
    limit_price: float = 5.0
    # While this share of the network's disagreement may be unmixed, actions are taken to be at
    # least as expensive as states.
    unmixed: float = 0.3
    # The mean of w is planned for only once it lies this many standard errors from 0.
    significance: float = 2.0
    # What the model expects to save counts as this many rounds of running losses. That decides
    # only against a baseline that is far worse, but whose faults take long to show.
    saving_rounds: float = 3.0


@dataclass(frozen=True)
class CostModelSettings(Section):
    """How the tracker's quadratic model is read off a cost."""

    name = "cost_model"
    # Round t has weight t² in the mean model: long enough to average over switching costs, and
    # short enough to forget where a kinked cost was probed at first.
    forgetting: float = 3.0
    # Probing takes about m² times as long as a round, so probes are spaced out. The gap is this
    # share of m times the rounds so far,
    gap_growth: float = 1 / 32
    # up to this many rounds,
    gap: int = 16
    # or to this share of m², if that is more.
    gap_for_work: float = 1 / 100
    # The action limit is felt over this many standard deviations of the trajectory.
    kink_width: float = 1.25
    # With no disturbance to give a scale, an action's width is this share of its limit.
    first_width: float = 1e-6
    # On a coupled plant it is at least this share, over the root of the round.
    coupled_width: float = 0.1
    # A set-point is held until it strays by about the root of this share of its distance.
    steady: float = 0.01
    # This power keeps a smaller jitter from costing any accuracy.
    steady_sharpness: int = 4


SAFEGUARD_SECTIONS = (GuardSettings, TrackerSettings, CostModelSettings, LQSettings)
