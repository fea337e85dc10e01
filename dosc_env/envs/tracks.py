"""The tracks. One changes what a controller is told, never the episode or the comparators."""

from dataclasses import dataclass

from dosc_env.errors import WithheldError

_OUTPUTS = frozenset({"outputs", "next_outputs"})
_W = frozenset({"disturbance", "disturbances"})  # as it was, and as it is forecast


@dataclass(frozen=True)
class Track:
    """Which attributes of `Facts`, `Preview` and `Feedback` are absent, and what is there."""

    name: str
    withheld: frozenset[str]
    instead: str
    history: int = 0  # the rounds that a policy needs to infer w, or the state

    def shows(self, part: str) -> bool:
        return part not in self.withheld

    def refusal(self, owner: str, part: str) -> AttributeError:
        """The error for reading an attribute that `owner` does not have."""
        if self.shows(part):
            return AttributeError(f"{owner!r} object has no attribute {part!r}")
        return WithheldError(
            f'{owner}.{part} is withheld on the "{self.name}" track, which gives {self.instead}. '
            "Use those, or choose another `information`."
        )


TRACKS = {
    track.name: track
    for track in (
        Track("full", _OUTPUTS, "the model, states, disturbances and cost functions"),
        Track(
            "unknown-dynamics",
            _OUTPUTS | _W | {"system", "coupling"},
            "sizes, limits, states and cost functions",
            history=1,
        ),
        Track(
            "output",
            # A cost's value at the true state would tell of that state.
            _W | {"states", "next_states", "cost_values"},
            "the model, outputs, actions and cost functions",
            history=4,
        ),
        Track("bandit", _OUTPUTS | {"costs"}, "the model, states, disturbances and cost_values"),
    )
}
