"""How each scenario's states are shown, in its physical units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from dosc_env.model.arrays import Array
from dosc_env.model.cost_sequence import RoundCost
from dosc_env.model.limits import WIDEST, ActionLimits
from dosc_env.model.terms import PenaltyTerm, QuadraticTerm, first_of
from dosc_env.scenarios import convoy, district, feeder, hvac, platoon, satellites, sensors

_TRAIL = 25
_INPUTS_SHOWN = 4


@dataclass(frozen=True, kw_only=True)
class Recent:
    """The last rounds. Arrays lead with (rounds, agents) unless they say otherwise."""

    rounds: Array
    states: Array
    actions: Array
    outputs: Array | None  # y, on the output track
    disturbances: Array  # (rounds, 1 or agents, d)
    earlier_disturbances: Array  # the sum of all before these rounds, (1 or agents, d)
    local_costs: Array
    network_costs: Array
    costs: RoundCost
    delivered: Array  # which columns of `edge_index` did in the latest round


def traces(axes: Axes, rounds: Array, values: Array, colours: Array) -> None:
    """A line for each agent."""
    axes.set_prop_cycle(color=colours)
    axes.plot(rounds, values, linewidth=1, marker="o" if len(rounds) == 1 else "", clip_on=False)
    axes.set_xlim(rounds[0], max(rounds[-1], rounds[0] + 10))


def input_ranges(axes: Axes, recent: Recent, colours: Array, limits: ActionLimits) -> None:
    """A bar for each input's range, in a scale of its own, with every agent's latest action."""
    inputs = len(limits.low)
    shown = min(inputs, _INPUTS_SHOWN)
    for row in range(shown):
        played, ends = recent.actions[..., row], np.array(limits)[:, row]
        is_open = np.abs(ends) >= WIDEST
        # An open side is drawn a little past all that was played lately.
        known = np.append(played, ends[~is_open])
        room = 0.2 * np.ptp(known) or np.abs(known).max() or 1.0
        low, high = np.where(is_open, (known.min() - room, known.max() + room), ends)
        axes.plot([0, 1], [row, row], color="0.85", linewidth=6, solid_capstyle="butt")
        places = (played[-1] - low) / (high - low)
        axes.scatter(places, np.full(len(places), row), c=colours, s=14, zorder=3)
        left, right = np.where(is_open, ("-∞", "∞"), [f"{end:.3g}" for end in ends])
        axes.text(-0.04, row, left, ha="right", va="center", fontsize="x-small")
        axes.text(1.04, row, right, ha="left", va="center", fontsize="x-small")
    which = f"first {shown} of {inputs} inputs" if shown < inputs else "inputs"
    axes.set(xlim=(-0.15, 1.15), ylim=(shown - 0.5, -0.5))
    axes.set_title(f"{which} within their limits", fontsize="medium", pad=2)
    axes.set_axis_off()


def _readings(axes: Axes, rounds: Array, values: Array, colours: Array) -> None:
    """A faint dot for each agent's measurement in each round."""
    shades = np.tile(colours, (len(rounds), 1))
    axes.scatter(rounds.repeat(len(colours)), values.ravel(), c=shades, s=4, alpha=0.4, lw=0)


def _halves(axes: Axes) -> tuple[Axes, Axes]:
    """Two panels over one time axis, in place of `axes`."""
    axes.set_axis_off()
    upper, lower = axes.inset_axes((0, 0.53, 1, 0.47)), axes.inset_axes((0, 0, 1, 0.47))
    upper.tick_params(labelbottom=False)
    return upper, lower


def _plane(axes: Axes, positions: Array, colours: Array, reach: float) -> None:
    """Positions (rounds, agents, 2) with their trails, in a frame that grows only by doubling."""
    trail = positions[-_TRAIL:]
    axes.set_prop_cycle(color=colours)
    axes.plot(trail[..., 0], trail[..., 1], linewidth=0.8, alpha=0.5)
    axes.scatter(trail[-1, :, 0], trail[-1, :, 1], c=colours, s=45, zorder=3)
    reach *= 2 ** np.ceil(np.log2(max(np.abs(trail).max() / reach, 1)))
    axes.set(xlim=(-1.35 * reach, 1.35 * reach), ylim=(-reach, reach), aspect="equal")


def state_norms(axes: Axes, recent: Recent, colours: Array) -> None:
    """Each agent's state norm, and the largest disturbance's."""
    traces(axes, recent.rounds, np.linalg.norm(recent.states, axis=-1), colours)
    pushes = np.linalg.norm(recent.disturbances, axis=-1)
    label = "disturbance ‖w‖" if pushes.shape[1] == 1 else "largest disturbance ‖w‖"
    axes.fill_between(recent.rounds, pushes.max(axis=1), color="0.87", label=label)
    axes.set(xlabel="round", ylabel="state ‖x‖ of each agent")
    axes.set_ylim(0, 1.15 * axes.get_ylim()[1])  # room for the legend
    axes.legend(loc="upper left")


def zone_temperatures(axes: Axes, recent: Recent, colours: Array) -> None:
    """Air temperatures over every zone's comfort band."""

    def celsius(values: Array) -> Array:
        return hvac.SETPOINT + hvac.KELVIN_PER_UNIT * values[..., 0]

    comfort = first_of(PenaltyTerm, recent.costs.terms)
    shown = min(len(colours), 16)
    for i in range(shown):
        band = celsius(comfort.low[:, i]), celsius(comfort.high[:, i])
        axes.fill_between(recent.rounds, *band, step="mid", color="C2", alpha=0.4 / shown, lw=0)
    traces(axes, recent.rounds, celsius(recent.states), colours)
    if recent.outputs is not None:
        _readings(axes, recent.rounds, celsius(recent.outputs), colours)
    power = hvac.KILOWATT_PER_UNIT * recent.actions[-1].mean()
    action = f"{'heating' if power >= 0 else 'cooling'} at {abs(power):.1f} kW on average"
    axes.set(xlabel="hour", ylabel="air temperature (°C)")
    axes.set_title(f"zones over their comfort bands; {action}", fontsize="medium")


def sensor_field(axes: Axes, recent: Recent, colours: Array) -> None:
    """Sensors, their targets and the wind, from above."""
    positions = sensors.METRES_PER_UNIT * recent.states[..., :2]
    _plane(axes, positions, colours, reach=10.0)
    centres = first_of(QuadraticTerm, recent.costs.terms).centre
    targets = sensors.METRES_PER_UNIT * centres[-1, : len(colours), :2]
    axes.scatter(targets[:, 0], targets[:, 1], c=colours, marker="x", s=60)
    pushes = recent.disturbances[-5:, :, 2:].mean(axis=0) * sensors.SPEED_PER_UNIT
    winds = pushes / (1 - np.exp(-sensors.DRAG))
    if len(winds) == 1:
        corner = axes.transAxes
        axes.quiver(0.12, 0.84, *winds[0], transform=corner, scale=25, color="0.3", pivot="middle")
        wind = f"wind {np.linalg.norm(winds):.1f} m/s (arrow)"
    else:
        axes.quiver(*positions[-1].T, *winds.T, scale=25, color=colours, width=0.004)
        wind = "each one's wind (arrows)"
    axes.set(xlabel="east (m)", ylabel="north (m)")
    axes.set_title(f"sensors (dots), targets (crosses), {wind}", fontsize="medium")


def orbit_plane(axes: Axes, recent: Recent, colours: Array) -> None:
    """Each satellite's offset from its slot, with its thrust."""
    positions = satellites.METRES_PER_UNIT * recent.states[..., [1, 0]]
    _plane(axes, positions, colours, reach=100.0)
    axes.quiver(*positions[-1].T, *recent.actions[-1][:, [1, 0]].T, color=colours, scale=1.5)
    axes.scatter(0, 0, marker="+", s=150, color="black")
    axes.set(xlabel="along-track (m)", ylabel="radial (m)")
    axes.set_title("offset from the slot (+), with thrust (arrows)", fontsize="medium")


def car_following(axes: Axes, recent: Recent, colours: Array) -> None:
    """The speeds of the leader and the cars, and how far each car is from its place."""
    upper, lower = _halves(axes)
    gains = recent.disturbances[..., 1]  # the leader's change of speed in each round
    leaders = recent.earlier_disturbances[:, 1] + gains.cumsum(axis=0) - gains
    traces(upper, recent.rounds, leaders - recent.states[..., 1], colours)
    upper.plot(recent.rounds, leaders, color="black", linestyle="dashed", linewidth=0.8)
    upper.set(ylabel="speed (m/s)")
    traces(lower, recent.rounds, recent.states[..., 0], colours)
    if recent.outputs is not None:
        _readings(lower, recent.rounds, recent.outputs[..., 0], colours)
    lower.axhline(-platoon.TOO_CLOSE, color="C3", linestyle="dotted")
    lower.set(xlabel=f"round ({platoon.STEP} s)", ylabel="behind its place (m)")
    whom = "the leader" if leaders.shape[1] == 1 else "their own leaders"
    axes.set_title(f"cars behind {whom} (dashed); too close below the red", fontsize="medium")


def home_batteries(axes: Axes, recent: Recent, colours: Array, rating: float = 0.0) -> None:
    """What the mean home draws with and without its battery, any `rating`, and every charge."""

    def percent(values: Array) -> Array:
        return np.asarray(50 + 100 * values[..., 0] / district.CAPACITY)

    upper, lower = _halves(axes)
    load, battery = recent.states[..., 1].mean(axis=1), recent.actions[..., 0].mean(axis=1)
    upper.fill_between(recent.rounds, load, step="mid", color="0.8", lw=0)
    upper.step(recent.rounds, load + battery, where="mid", color="black", linewidth=1)
    middle, reach = 50, 100 * district.WORKING_RANGE / district.CAPACITY
    lower.axhspan(middle - reach, middle + reach, color="C2", alpha=0.15, lw=0)
    traces(lower, recent.rounds, percent(recent.states), colours)
    if recent.outputs is not None:
        _readings(lower, recent.rounds, percent(recent.outputs), colours)
    upper.set(xlim=lower.get_xlim(), ylabel="from the grid (kW)")
    lower.set(xlabel="hour", ylabel="charge (%)")
    for limit in (-rating, rating) if rating else ():
        upper.axhline(limit, color="C3", linestyle="dotted")
    title = "the mean home with its battery (line) and without (grey)"
    axes.set_title(title + "\nand the transformer's rating (red)" * bool(rating), fontsize="medium")


def string_of_cars(axes: Axes, recent: Recent, colours: Array) -> None:
    """The speeds of the leader and the cars, and each car's gap to the one ahead."""
    upper, lower = _halves(axes)
    gains = recent.disturbances[:, 0, 1]  # the leader's change of speed in each round
    leader = recent.earlier_disturbances[0, 1] + gains.cumsum() - gains
    speeds = leader[:, None] - recent.states[..., 1].cumsum(axis=1)
    traces(upper, recent.rounds, speeds, colours)
    upper.plot(recent.rounds, leader, color="black", linestyle="dashed", linewidth=0.8)
    upper.set(ylabel="speed (m/s)")
    traces(lower, recent.rounds, convoy.gaps(recent.states[..., 0], speeds), colours)
    lower.axhline(0, color="C3", linestyle="dotted")
    lower.set(xlabel=f"round ({platoon.STEP} s)", ylabel="gap (m)")
    axes.set_title("a string of cars behind the leader (dashed)", fontsize="medium")


BY_SCENARIO: dict[str, Callable[[Axes, Recent, Array], None]] = {
    "hvac": zone_temperatures,
    "sensors": sensor_field,
    "satellites": orbit_plane,
    "platoon": car_following,
    "district": home_batteries,
    "feeder": partial(home_batteries, rating=feeder.RATING),
    "convoy": string_of_cars,
}
