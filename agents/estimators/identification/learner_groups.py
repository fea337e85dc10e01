"""The learners that the rows play, grouped by the models that they have heard."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

import numpy as np

from agents.distributed.player import Player, checked_message, layout_of
from agents.distributed.setup import Setup
from agents.estimators.identification.broadcast import Announcement
from dosc_env import LinearSystem
from dosc_env.errors import InputError
from dosc_env.toolkit import Array, Costs, spectral_radius

_STAND_IN_POLE = 0.99  # slow, so that its bank is as wide as any that is likely to be asked for
_ROUNDING = 1e-8  # a residual under this share of its terms is no w, and a learner would magnify it


@runtime_checkable
class _Remodels(Player, Protocol):
    def remodel(self, fresh: Player) -> None: ...


@dataclass(eq=False)
class _Group:
    """A `Player` on all the rows, of which only the `members`' actions and messages are used."""

    player: Player
    heard: Announcement
    members: Array

    def has(self, other: Announcement) -> bool:
        same_model = np.array_equal(self.heard.model, other.model)
        return same_model and self.heard.restarts == other.restarts


class LearnerGroups:
    """Each row has a learner on the model that it last heard. Rows with one history share it.

    A `Player` takes one model, and its rows meet only in gossip. So sharing one changes no row's
    result, and saves the time of running n. Rows part only if a model misses some of them.

    Attributes:
        message_layout: That of the widest learner.
        models: Each row's Θ, shape (rows, d, m); zeros before its first.
        waiting: Which rows have no model yet, shape (rows,).
    """

    def __init__(self, setup: Setup, make_player: Callable[[Setup], Player]) -> None:
        self._setup = setup
        self._make_player = make_player
        d, k = setup.facts.state_size, setup.facts.action_size
        # Messages have their width from round 0. No gain moves this plant, so none is refused.
        self._stand_in = self._build(_STAND_IN_POLE * np.eye(d, d + k) * (np.arange(d + k) < d))
        self.message_layout = layout_of(self._stand_in)
        self.models = np.zeros((setup.rows, d, d + k))
        self.waiting = np.ones(setup.rows, bool)
        self._groups: list[_Group] = []
        self._mixed: Array = np.zeros((setup.rows, self.message_layout.size))
        self._refused: dict[bytes, Exception] = {}

    @property
    def player(self) -> Player:
        """The first row's learner; before its first model, one that has learned nothing."""
        return next((group.player for group in self._groups if group.members[0]), self._stand_in)

    def act(self, states: Array, waiting: Array) -> Array:
        """The actions, (rows, k), with those of `waiting` for rows that have no model."""
        actions = waiting
        for group in self._groups:
            actions = np.where(group.members[:, None], group.player.act(states), actions)
        return actions

    def send(self, costs: Costs, points: Array, next_states: Array) -> Array:
        """The learners' messages. A row that has none passes on what it last heard."""
        messages = self._mixed.copy()
        for group in self._groups:
            message = checked_message(group.player, costs)
            np.copyto(messages[:, : message.shape[1]], message, where=group.members[:, None])
            transition = group.heard.model.T
            residuals = next_states - points.dot(transition)
            rounding = _ROUNDING * np.abs(points).dot(np.abs(transition))
            group.player.advance(np.where(np.abs(residuals) > rounding, residuals, 0.0))
        return messages

    def receive(self, mixed: Array) -> None:
        self._mixed = mixed
        for group in self._groups:
            group.player.receive(mixed[:, : group.player.message_size].copy())

    def require_model(self) -> None:
        """Raise the learner's last refusal, if it has taken no model at all."""
        if self._refused and self.waiting.all():
            last = list(self._refused.values())[-1]
            raise InputError(f"The learner refuses the plant as identified. {last}") from last

    def adopt(self, new: Announcement, rows: Array) -> None:
        """Move these `rows`, a mask, to the `new` model."""
        behind = [(group, rows & group.members) for group in self._groups if not group.has(new)]
        for group, movers in [(None, rows & self.waiting), *behind]:
            if movers.any() and (fresh := self._fresh(new.model)) is not None:
                player = fresh if group is None else self._moved(group, movers, fresh, new)
                self._groups.append(_Group(player, new, movers))
                self.models[movers] = new.model
                self.waiting[movers] = False

    def _build(self, model: Array) -> Player:
        setup, system = self._setup, LinearSystem(*np.hsplit(model, [len(model)]))
        # The model is not exact, so each row works out its own w, even if the true one is shared.
        facts = replace(setup.facts.informed(system), exact_model=False)
        rng = copy.deepcopy(setup.rng)  # so that a row draws the same whichever group it is in
        settles = spectral_radius(system.A) < 1 - 1 / facts.horizon
        return self._make_player(setup._replace(facts=facts, rng=rng, unhurried=settles))

    def _fresh(self, model: Array) -> Player | None:
        """A learner for this model, unless it refuses the model, as a given base gain may."""
        if (key := model.tobytes()) in self._refused:
            return None
        try:
            with np.errstate(over="raise", invalid="raise"):  # an early fit can be that wild
                player = self._build(model)
            if player.message_size > self.message_layout.size:
                raise InputError("The bank is wider than was allowed for: give gamma and memory.")
        except (InputError, FloatingPointError) as error:
            self._refused[key] = error
            return None
        return player

    def _moved(self, group: _Group, movers: Array, fresh: Player, new: Announcement) -> Player:
        """Take rows out of a group. Their learner keeps what it has learned, if it can."""
        group.members = group.members & ~movers
        if not group.members.any():
            self._groups.remove(group)
        goes_on = new.restarts == group.heard.restarts
        alike = fresh.message_size == group.player.message_size
        if not (goes_on and alike and isinstance(group.player, _Remodels)):
            return fresh
        player = copy.deepcopy(group.player) if group.members.any() else group.player
        player.remodel(fresh)
        return player
