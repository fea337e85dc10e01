"""Plays a learner only as far as that is safe."""

from typing import NamedTuple, Self

import numpy as np

from agents.distributed.messages import Layout, tracked_sum
from agents.distributed.player import layout_of
from agents.distributed.setup import Setup, rows_differ, slowest_mode
from agents.numerics.loops import any_outside, dot
from agents.numerics.rollout import Baseline, Rollout, beyond
from agents.numerics.scales import is_lopsided
from agents.safeguard.base_policy import BasePolicy
from agents.safeguard.learner import Learner
from agents.safeguard.limits import limits_for
from agents.safeguard.mixture import COLUMNS, LOSS, RECENT_LOSS, Mixture, add_round, cap_by_budget
from agents.safeguard.reach import Reach
from agents.safeguard.settings import GuardSettings
from agents.safeguard.transient import Transient
from dosc_env.errors import InputError
from dosc_env.toolkit import Array, Costs, compiled


class GuardMessage(NamedTuple):
    base: Array
    learner: Array
    inner_losses: Array
    outer_losses: Array
    misfit: Array


@compiled
def _follow(
    origin: Array,
    deviation: Array,
    weight: Array,
    gains: Array,
    states: Array,
    errors: Array,
    actions: Array,
) -> None:
    """Fill `errors` with x − x*, and `actions` with u* + K(x − x*).

    Here (x*, u*) = origin + weight · deviation. The last three have a row for each agent, and the
    others have that too, or one row for all of them.
    """
    rows, k, d = gains.shape
    for agent in range(len(states)):
        row, error = agent if rows > 1 else 0, errors[agent]
        for i in range(d):
            error[i] = states[agent, i] - (origin[row, i] + weight[row] * deviation[row, i])
        for i in range(k):
            target = origin[row, d + i] + weight[row] * deviation[row, d + i]
            actions[agent, i] = target + dot(gains[row, i], error)


class Guard:
    """Simulates four trajectories for each row, and plays a mixture of them.

        mixed  ≈ base + α (learner − base), within the limits     the inner mixture
        played ≈ baseline + β (mixed − baseline)                   the outer mixture

    Each weight is the best on its own running losses, and β also keeps to a loss budget. A change
    of weight leaves a trajectory off its target, which the base policy's gain corrects.

    Args:
        setup: The facts, and the number of rows.
        baseline_gain: K of the baseline policy, shape (k, d), which is what to fall back on.
        base: A fixed gain, or the LQ tracker.
        learner: What may improve on that.
    """

    def __init__(
        self, setup: Setup, baseline_gain: Array, base: BasePolicy, learner: Learner
    ) -> None:
        facts, rows = setup.facts, setup.rows
        m = facts.state_size + facts.action_size
        self._setup = setup
        self._settings = setup.settings[GuardSettings]
        self._base = base
        self.learner = learner
        self._baseline = Baseline(facts, rows, baseline_gain)
        self._mixed = Rollout(facts.system, rows)
        self._limits = limits_for(setup, baseline_gain)
        self._reach = Reach(rows, m)
        self._state_bounds = np.outer([-1.0, 1.0], np.full(facts.state_size, facts.max_state))
        self._zeros = np.zeros(rows)
        self._transient: Transient | None = None  # there is one only after a start away from 0
        self._lopsided = is_lopsided(facts)
        self._mixing_time = 1 / (1 - slowest_mode(setup)) - 1
        self._round = 0
        self._inner, self._outer = Mixture(rows, m), Mixture(rows, m)  # with the network's losses
        # Each row's own outer losses, where agents meet their own w. They leave out the misfit of
        # the row's model, for which the network's mean misfit stands in.
        self._own_losses = np.zeros((rows, COLUMNS)) if rows_differ(setup) else None
        # The mean misfit, by gossip: what it adds to the recent loss, and to the whole loss.
        self._misfit: Array = np.zeros((rows, 2 if rows_differ(setup) else 0))
        self.message_layout = Layout(
            GuardMessage,
            base=base.message_layout,
            learner=layout_of(learner),
            inner_losses=tracked_sum(COLUMNS),
            outer_losses=tracked_sum(COLUMNS),
            misfit=tracked_sum(self._misfit.shape[1]),
        )
        self.message_size = self.message_layout.size
        self._mix()

    @property
    def learners_weight(self) -> Array:
        """αβ: how much of the learner's deviation is played, shape (rows,)."""
        return np.asarray(self._inner.weight * self._outer.weight)

    def act(self, states: Array) -> Array:
        states = np.array(states, np.float64, order="C")
        rows, d = self._mixed.states.shape
        if states.shape[1:] != (d,) or rows not in (1, len(states)):
            raise InputError(f"The states must have shape {rows, d}, not {states.shape}.")
        if not self._round and states.any():
            self._begin(states[:rows].copy())  # a centre's agents start alike
        # Measured from the mixed trajectory, so that a weight of 1 plays it to the last digit.
        outer = self._outer
        errors, actions = self._steer(states, self._mixed.points, outer.deviation, outer.weight - 1)
        if np.count_nonzero(collapsed := outer.weight < self._collapsed_below):
            actions = np.where(collapsed[:, None], self._cheaper_correction(states), actions)
        actions = self._limits.allowed(states, actions)
        self._reach.visit(states, actions)
        self._base.correct_for(errors[:rows])
        return actions

    def send(self, costs: Costs) -> Array:
        """Add the round to the running losses, and let the base policy and the learner learn."""
        inner, outer = self._inner, self._outer
        felt = self._reach.felt(costs)
        corrected = self._base.corrected(felt)
        penalised = self._base.penalised(corrected)
        values, slopes = corrected.evaluate(np.concatenate((inner.ends, outer.ends)))
        # The inner trajectories are never clipped, so they pay for passing the limit.
        inner_values, inner_slopes = penalised.charged(inner.ends, values[:2], slopes[:2])
        kept = (self._round + 1) / (self._round + 1 + self._settings.forgetting)
        add_round(inner.losses, inner.deviation, inner_values, inner_slopes, kept)
        add_round(outer.losses, outer.deviation, values[2:], slopes[2:], kept)
        if self._own_losses is not None:
            # A row's misfit tells of its own kinks, while it is charged the network's.
            misfit = self._base.misfit(felt, outer.ends)
            self._misfit = self._misfit * [kept, 1] + misfit[:, None]
            values[3] -= misfit
            add_round(self._own_losses, outer.deviation, values[2:], slopes[2:], kept)
        message = GuardMessage(
            base=self._base.send(felt),
            learner=self.learner.send(penalised),
            inner_losses=inner.losses,
            outer_losses=outer.losses,
            misfit=self._misfit,
        )
        return self.message_layout.pack(message)

    def advance(self, disturbance: Array) -> None:
        self._round += 1
        for part in (self._base, self.learner, self._limits, self._baseline, self._mixed):
            part.advance(disturbance)
        baseline, mixed, bounds = self._baseline.states, self._mixed.states, self._state_bounds
        if any_outside(baseline, bounds, 0) or any_outside(mixed, bounds, 0):
            self._restart_diverged(self._setup.facts.max_state)
        if self._transient is not None:
            self._transient.advance(disturbance, self._baseline.states)

    def receive(self, mixed: Array) -> None:
        message = self.message_layout.unpack(mixed)
        self._base.receive(message.base)
        self.learner.receive(message.learner)
        self._inner.losses[:] = message.inner_losses
        self._outer.losses[:] = message.outer_losses
        self._misfit = message.misfit.copy()
        learners = self.learner.points
        if any_outside(learners, self._state_bounds, 0):
            # A row that diverges goes on from the base policy's point.
            lost = beyond(learners[:, : self._mixed.states.shape[1]], self._setup.facts.max_state)
            self.learner.points = np.where(lost, self._base.points, learners)
        self._mix()

    def remodel(self, fresh: Self) -> None:
        """Take the model of `fresh`, an unused guard of the same make, between two rounds.

        What has been learned stays, and so do the trajectories and their running losses.
        """
        system, gain = fresh._setup.facts.system, fresh._baseline.gain
        self._setup, self._state_bounds = fresh._setup, fresh._state_bounds
        self._limits = fresh._limits.after(self._limits)
        self._baseline.set_policy(system, gain)
        self._mixed.set_model(system)
        self._base.remodel(fresh._base)
        self.learner.remodel(fresh.learner)
        if self._transient is not None:
            self._transient.from_rest.set_policy(system, gain)
        self._mix()

    def _begin(self, states: Array) -> None:
        """Start every trajectory from these states, shape (rows, d)."""
        self._base.begin(states)
        self.learner.begin(states)
        self._baseline.begin(states)
        self._mixed.states = states
        if not self._setup.unhurried:
            self._transient = Transient(self._setup.facts, self._baseline.gain, states)
        self._mix()

    def _mix(self) -> None:
        """Choose α, play this round on the mixed trajectory and the baseline, and choose β."""
        states = self._mixed.states
        self._mixed.play(self._limits.allowed(states, self._mix_learner_into_base(states)))
        self._baseline.act()
        self._mix_into_baseline()
        if self._base.refitted:
            self._collapsed_below = self._outer.weight - self._settings.collapse

    def _steer(
        self, states: Array, origin: Array, deviation: Array, weight: Array
    ) -> tuple[Array, Array]:
        """How far `states` are off a mixture, and the actions that lead to it."""
        gains = self._base.gains
        errors, actions = np.empty(states.shape), np.empty((len(states), gains.shape[1]))
        _follow(origin, deviation, weight, gains, states, errors, actions)
        return errors, actions

    def _mix_learner_into_base(self, states: Array) -> Array:
        """Set the inner mixture, and return the actions that lead to it from `states`."""
        base, inner = self._base, self._inner
        inner.choose(base.points, self.learner.points, base.q_function, self._zeros, 0.0)
        # Running losses speak for the agents whose news is younger than they. Others may object.
        lag = self._settings.forgetting * self._mixing_time
        heard = max(0.0, 1 - 2 * lag / (lag + self._round + 1))
        inner.weight = np.minimum(inner.weight, heard) * self.learner.caution
        _, actions = self._steer(states, base.points, inner.deviation, inner.weight)
        if base.confidence < 1 and (self._lopsided or self._transient):
            # From a far start or under a load, a low gain does harm before the losses can tell.
            exposure = self._transient.now if self._transient and not self._lopsided else 1.0
            doubt = (1 - base.confidence) * exposure
            actions = (1 - doubt) * actions + doubt * states.dot(self._baseline.gain.T)
        return actions

    def _mix_into_baseline(self) -> None:
        """Set the outer mixture."""
        base, baseline, outer, settings = self._base, self._baseline, self._outer, self._settings
        # The saving is over the baseline as a linear policy, which it is only until it is clipped.
        saving = base.expected_saving * baseline.unclipped
        outer.choose(baseline.points, self._mixed.points, base.q_function, saving, 1.0)
        # The cost so far is scaled up to the horizon, except what a far start cost: that is once.
        horizon = self._setup.facts.horizon
        scale = settings.allowance / max(self._round, 1)
        allowance = self._zeros + scale * horizon
        if self._transient:
            allowance -= self._transient.so_far[:, 0] * (scale * (horizon - self._round))
        cap_by_budget(outer.weight, outer.losses, allowance, saving, settings.recent)
        if self._own_losses is not None:
            own = self._own_losses.copy()
            own[:, RECENT_LOSS] += self._misfit[:, 0]
            own[:, LOSS] += self._misfit[:, 1]
            cap_by_budget(outer.weight, own, allowance, saving, settings.recent)

    def _cheaper_correction(self, states: Array) -> Array:
        """The actions, if whichever gain asks for less leads back to the outer mixture.

        The base policy's gain was fitted to other costs, and actions may have become expensive.
        """
        d, outer = states.shape[1], self._outer
        target = self._mixed.points + (outer.weight - 1)[:, None] * outer.deviation
        error = states - target[:, :d]
        usual = np.matvec(self._base.gains, error)
        other = np.matvec(self._baseline.gain, error)
        is_less = np.vecdot(other, other) < np.vecdot(usual, usual)
        return np.asarray(target[:, d:] + np.where(is_less[:, None], other, usual))

    def _restart_diverged(self, limit: float) -> None:
        """A trajectory that has diverged goes on from the other one's state, or else from 0."""
        baseline, mixed = self._baseline.states, self._mixed.states
        baseline_lost, mixed_lost = beyond(baseline, limit), beyond(mixed, limit)
        self._baseline.states = np.where(baseline_lost, np.where(mixed_lost, 0, mixed), baseline)
        self._mixed.states = np.where(mixed_lost, self._baseline.states, mixed)
