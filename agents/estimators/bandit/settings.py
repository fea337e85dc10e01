"""The constants of the bandit track's estimator, with their reasons. None has a unit."""

from dataclasses import dataclass

from agents.settings import Section


@dataclass(frozen=True)
class FitSettings(Section):
    """When, and on which rounds, a quadratic is fitted to the cost values."""

    name = "bandit_fit"
    # Models and losses rest on this many rounds: enough to average over costs that switch.
    window: int = 2048
    # A large team keeps fewer, so that all its points are about this many numbers,
    window_numbers: int = 2**22
    # but no fewer than it takes to hold two of each agent's checks.
    least_window: int = 512
    # A fit is repeated when the rounds have grown by this share,
    growth: float = 1 / 6
    # but no sooner and no later than this.
    shortest_gap: int = 6
    longest_gap: int = 256
    # Fits are gossiped for this many mixing times before they are used, which leaves 5% unheard.
    mixing_times: float = 3.0
    # A fit takes the square of its terms. Past this many, it leaves out the products of states.
    most_terms: int = 200
    # A square or a slope may explain all of the values' spread. The product of two states, or of
    # two inputs, is expected to explain this share.
    product_prior: float = 0.3
    # Few costs have a product of a state and an input. Without that belief, only the dither's
    # square would tell the price of u = Kx from that of x.
    cross_prior: float = 0.03


@dataclass(frozen=True)
class DitherSettings(Section):
    """The size of the random kicks."""

    name = "dither"
    # Unless it is known to be cheap or expensive, it moves each coordinate by at most this share
    # of its spread. That costs about the square.
    share: float = 0.15
    # Once its price is known, it spends this share of the cost.
    budget: float = 0.015
    # It grows by at most this factor a fit, as a cost may be flat up to a wall.
    growth: float = 3.0
    # Where nothing moves, nothing gives a scale. It starts at this share of the limit, or of 1.
    first: float = 1e-6


@dataclass(frozen=True)
class TrialSettings(Section):
    """How the player is tried against the baseline policy."""

    name = "trial"
    # The player starts after this many rounds for each coordinate, which has a slope and a square.
    opening_rounds: int = 4
    # A player averages its costs, so the first fits, which can be off by decades, would stay with
    # it. It starts afresh after these many openings,
    restarts: tuple[int, ...] = (4, 16)
    # unless this share of the episode is over.
    last_restart: float = 1 / 3
    # An action departs from the baseline's by at most this factor over the largest departure so
    # far. A loss then builds up over several rounds, in which the loss budget can stop it.
    reach_growth: float = 1.15
    # The mixing weight grows by that factor too, from this one. A weight that jumped about would
    # hand the state to and fro between two gains, which costs more than either.
    first_weight: float = 0.05
    # One round's departure may commit at most this share of what is left of the allowance.
    stake: float = 0.1
    # Each agent spends this share of the rounds on the baseline, to see what that really costs.
    check_share: float = 1 / 8
    # A check lasts that share of the rounds so far, within these bounds. The longer is a prime, so
    # that checks do not keep step with periodic costs.
    shortest_check: int = 8
    longest_check: int = 29
    # This share of a check is left for the state to settle.
    settling_share: float = 1 / 3
    # Checks pause while the baseline costs this many times more, by its values and by the model.
    clearly_worse: float = 1.5
    # The model's errors are averaged over this many rounds at a time.
    error_bin: int = 16
    # The trial may lose this share of the cost of a window. Leaving it costs some more.
    allowance: float = 0.04


BANDIT_SECTIONS = (FitSettings, DitherSettings, TrialSettings)
