"""The constants of identification, with their reasons."""

from dataclasses import dataclass

from agents.settings import Section


@dataclass(frozen=True)
class ExcitationSettings(Section):
    """The size of the random input that is added to the actions."""

    name = "excitation"
    # Differences are free of noise, so it may cost only this over t of a round's cost, which is
    # less than one round's in all,
    noiseless_budget: float = 0.03
    # but at least this share, so that a changing plant still shows.
    least_budget: float = 1e-4
    # Against noise it costs this over √(nt), the rate at which excitation and ignorance cost alike,
    noisy_budget: float = 2.0
    # but never more than this share.
    largest_budget: float = 0.5
    # Its effect on the states is counted over this many rounds, by when feedback has undone most.
    response_rounds: int = 16
    # An input with a price starts at this share of what the budget buys, as its effect is unknown.
    first_share: float = 0.25
    # One with no price has no known scale. It starts at this, in its own units, and grows.
    first_free_size: float = 1e-12
    # It grows by this factor at a review,
    growth: float = 4.0
    # or by this one while differences show nothing of it.
    leap: float = 1000.0
    # Under this share of what the budget buys it is still growing, and its fit must wait.
    grown: float = 0.1
    # Its standard deviation is at most this share of the input's range, which control needs too.
    widest: float = 0.125
    # The edge of a dead band is sought this many growths out: a million times as far as the state.
    magnifications: int = 11
    # Round t has weight t² in a round's typical cost, so that an expensive opening fades.
    forgetting: float = 3.0


@dataclass(frozen=True)
class RegressionSettings(Section):
    """How [A B] is fitted."""

    name = "identification"
    # Past excitation is an instrument through filters with these poles, from fast plants to slow.
    instrument_poles: tuple[float, ...] = (0.0, 0.5, 0.8, 0.95)
    # Each state's equation is whitened by 1 − ρq⁻¹, with the best of these ρ.
    correlations: tuple[float, ...] = (0.0, 0.3, 0.6, 0.8, 0.9, 0.97)
    # If the plant may change, differences are kept for this many rounds for each regressor,
    noiseless_memory: float = 0.6
    # and noisy data for this many over the number of agents that pool them,
    noisy_memory: float = 400.0
    # but at least this many.
    least_noisy_memory: float = 10.0
    # Within one memory, differences and noisy data are fitted these many times.
    noiseless_fits: int = 2
    noisy_fits: int = 8
    # An input's effect shows once it is this share of a state's size.
    visible: float = 1e-8
    # A plant is expected to change by about this share between fits. Weaker data move it less.
    expected_change: float = 0.1
    # Least squares counts as this many samples for each regressor where instruments say nothing.
    fallback_samples: float = 3.0
    # It counts for more while that moves the fit by less than this many times the instruments'
    # own noise would.
    agreement: float = 1.5
    # An effect is real at this many standard errors, which chance gives about once in 15,000.
    significant: float = 4.0


@dataclass(frozen=True)
class BroadcastSettings(Section):
    """When a new model is sent to all, and what learners do with it."""

    name = "broadcast"
    # A learner starts once an input's effect is known to one part in this many.
    clear: float = 8.0
    # Reviews are this share of the past apart, before and after a learner has started.
    opening_gap: float = 0.125
    gap: float = 0.25
    # A fit of a fixed plant is sent if it moves predictions by this share of a round's change.
    any_change: float = 1e-6
    # Likewise for a changing plant. It loses about its square.
    material_change: float = 0.02
    # Past this share, what was learned on the old model is no guide, and the learner starts again.
    restart_change: float = 1.0
    # On a fixed plant that is so only in these first rounds. Later, such changes are noise.
    restart_rounds: int = 100
    # A model is given so long that links fail to bring it to everyone once in this many.
    late_once_in: float = 1e4
    # A learner that has refused every model for this share of the episode refuses the plant.
    patience: float = 0.25


IDENTIFICATION_SECTIONS = (ExcitationSettings, RegressionSettings, BroadcastSettings)
