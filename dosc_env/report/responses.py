"""Pictures of what controllers did: states, inputs, targets and limits against time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from dosc_env.errors import InputError, NoAnswerError
from dosc_env.model import checks, spelling
from dosc_env.model.arrays import Array
from dosc_env.report import figures, tracks
from dosc_env.report.ranking import marks, standings
from dosc_env.scoring import hindsight
from dosc_env.scoring.episode import Episode
from dosc_env.scoring.response import Response, Stretch, own_points, response_of
from dosc_env.study.entrants import SHIPPED
from dosc_env.study.results import Run, Scoreboard

MOST_CONTROLLERS = 3  # more lines than these hide one another
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#8c564b")  # red is for limits
_FLOOR = "0.55"
_TARGET: dict[str, Any] = {"color": "black", "linestyle": (0, (4, 2)), "linewidth": 1.0}
_LIMIT: dict[str, Any] = {"color": "#d62728", "linestyle": (0, (6, 2)), "linewidth": 1.1}
_OUTSIDE: dict[str, Any] = {"color": "#d62728", "alpha": 0.11, "linewidth": 0}
_FAR_WORSE = 10.0  # times the best cost: such a run is let leave the picture
_NEAR = 0.75  # of the trajectories' range: a limit further off would flatten them


class _Trace(NamedTuple):
    label: str
    response: Response
    colour: str
    sets_scale: bool = True


def _view(traces: Sequence[_Trace], row: int) -> tuple[float, float]:
    """A range for the runs that set the scale and the target, and any limit or band nearby."""
    wholes = [trace.response.stretches[0] for trace in traces if trace.sets_scale]
    wholes = wholes or [traces[0].response.stretches[0]]
    both = np.array([(whole.least, whole.most) for whole in wholes], dtype=float)[..., row]
    seen = both[:, :, :2][np.isfinite(both[:, :, :2])]
    low, high = (seen.min(), seen.max()) if seen.size else (0.0, 0.0)
    reach = _NEAR * (high - low) or np.inf
    edges = np.r_[both[0, :, 2:].ravel(), traces[0].response.limits[:, row]]
    shown = np.r_[low, high, edges[(low - reach < edges) & (edges < high + reach)]]
    margin = 0.07 * np.ptp(shown) or 0.1 * abs(low) or 1.0
    return shown.min() - margin, shown.max() + margin


def _held(values: Array) -> Array:
    """For drawing each bin's value up to the bin's end."""
    return np.append(values, values[-1]).astype(float)


def _draw(
    axes: Axes, stretch: Stretch, layer: int, row: int, stairs: bool = True, **style: Any
) -> None:
    """A line, or the range of the values in each bin where a bin has several rounds."""
    edges, (least, most) = stretch.edges, (end[layer, :, row] for end in stretch[1:])
    if edges[-1] - edges[0] > len(least):
        shade = {"color": style["color"], "alpha": 0.2, "linewidth": 0, "step": "post"}
        axes.fill_between(edges, _held(least), _held(most), **shade)
        thin = style | {"linewidth": 0.7 * style["linewidth"]}
        axes.plot(edges, np.c_[_held(least), _held(most)], drawstyle="steps-post", **thin)
    elif stairs:
        axes.plot(edges, _held(least), drawstyle="steps-post", **style)
    else:
        axes.plot(edges[:-1], least, marker="." if len(least) < 3 else "", **style)


def _panel(axes: Axes, traces: Sequence[_Trace], row: int, column: int) -> set[str]:
    """Draw one coordinate over one stretch, and say which guides can be seen in it."""
    first, (bottom, top) = traces[0].response, _view(traces, row)
    asked, is_input = first.stretches[column], first.channels[row] >= first.state_size
    seen = set()
    for edge, side in ((asked.least[2, :, row], bottom), (asked.most[3, :, row], top)):
        if ((bottom < edge) & (edge < top)).any():
            axes.fill_between(asked.edges, _held(edge), side, step="post", **_OUTSIDE)
            seen.add("outside the soft band")
    for trace in reversed(traces):
        style = {"color": trace.colour, "linewidth": 2.2 if trace.colour == _FLOOR else 1.0}
        _draw(axes, trace.response.stretches[column], 0, row, is_input, **style)
    target = asked.most[1, :, row]
    if np.isfinite(target).any() and (np.nan_to_num(target).any() or not is_input):
        _draw(axes, asked, 1, row, **_TARGET)
        seen.add("target")
    for limit in first.limits[:, row]:
        if bottom < limit < top:
            axes.axhline(limit, **_LIMIT)
            seen.add("limit")
    axes.set(xlim=asked.edges[[0, -1]], ylim=(bottom, top))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, prune="upper"))
    axes.tick_params(labelsize="small")
    return seen


def _channel_name(response: Response, row: int) -> str:
    """With its limits, which may lie outside the picture."""
    index, d = response.channels[row], response.state_size
    name, (low, high) = f"x[{index}]" if index < d else f"u[{index - d}]", response.limits[:, row]
    limits = f"\nlimits {low:.3g}, {high:.3g}".replace("inf", "∞").replace("-", "−")
    return name + limits * bool(np.isfinite([low, high]).any())


def _figure(traces: Sequence[_Trace], title: str) -> Figure:
    first = traces[0].response
    rows, columns = len(first.channels), len(first.stretches)
    figure = Figure(figsize=(11, 1.5 + 1.35 * rows), layout="constrained")
    widths = [1.3, 0.7, 1.2][:columns]
    grid = figure.subplots(
        rows, columns, sharex="col", sharey="row", squeeze=False, width_ratios=widths
    )
    seen = set[str]()
    for row, column in np.ndindex(rows, columns):
        seen |= _panel(grid[row][column], traces, row, column)
    for row, axes in enumerate(grid[:, 0]):
        axes.set_ylabel(_channel_name(first, row), fontsize="small")
    for axes in grid[-1]:
        axes.set_xlabel("round")
    if columns > 1:
        whole = f"the range in each {np.diff(first.stretches[0].edges).mean():.0f} rounds"
        for axes, text in zip(grid[0], (whole, "the start", "the end"), strict=True):
            axes.set_title(text, fontsize="medium")
    guides = {
        "target": Line2D([], [], **_TARGET),
        "outside the soft band": Patch(**_OUTSIDE),
        "limit": Line2D([], [], **_LIMIT),
    }
    key: list[tuple[Artist, str]] = [(Line2D([], [], color=t.colour), t.label) for t in traces]
    key += [(mark, name) for name, mark in guides.items() if name in seen]
    handles, labels = zip(*key, strict=True)
    figure.legend(
        handles,
        labels,
        loc="outside lower center",
        ncols=min(len(key), 4 if len(traces) > 2 else 5),
        frameon=False,
    )
    part = f": {rows} of its {first.size} states and inputs" * (rows < first.size)
    figure.suptitle(title + part)
    return figure


def _ending(diverged: bool, rounds: int) -> str:
    return f", diverged in round {rounds - 1}" * diverged


def _rounds(given: object, horizon: int) -> range:
    if not isinstance(given, range) or given.step != 1 or not 0 <= given.start < given.stop:
        raise InputError(f"rounds must be a range such as range(100, 300), not {given!r:.60}.")
    if given.start >= horizon:
        raise InputError(f"rounds starts at {given.start}, but the episode has {horizon}.")
    return range(given.start, min(given.stop, horizon))


def episode_figure(
    episode: Episode,
    agent: int,
    rounds: range | None,
    states: Sequence[int] | None,
    inputs: Sequence[int] | None,
    clairvoyant: bool,
) -> Figure:
    """`Episode.plot`."""
    problem, (horizon, n, _, _) = episode.problem, episode.problem.costs.size
    if (agent := checks.integer("agent", agent, 0)) >= n:
        raise InputError(f"agent must be from 0 to {n - 1}, not {agent}.")
    # A divergence is seen best in the rounds before it.
    shown = _rounds(range(episode.rounds) if rounds is None else rounds, horizon)
    view = shown, states, inputs, agent
    points = np.hstack((episode.states[:-1, agent], episode.actions[:, agent]))
    label = "played" + _ending(episode.diverged, episode.rounds)
    traces = [_Trace(label, response_of(problem, points, *view), _COLOURS[0])]
    title = f"{figures.literal(episode.scenario_name)}, seed {episode.seed}, agent {agent}"
    if checks.flag("clairvoyant", clairvoyant):
        try:
            floor = hindsight.clairvoyant(episode, agent=agent)
        except (NoAnswerError, InputError):  # the second is of a team that is too large
            title += " (the clairvoyant has no answer)"
        else:
            points = own_points(problem, floor.states, floor.actions, agent)
            traces.append(_Trace("clairvoyant", response_of(problem, points, *view), _FLOOR))
    return _figure(traces, title)


def _drawable(results: Scoreboard, scenario: str) -> dict[str, Run]:
    """By controller and best first, the runs of the seed that has the most responses."""
    runs = [run for row in standings(results, scenario) for run in row.runs if run.response]
    seeds = Counter(run.seed for run in runs)
    seed = max(seeds, key=seeds.__getitem__, default=None)
    found: dict[str, Run] = {}
    for run in runs:
        if run.seed == seed:
            found.setdefault(run.controller, run)
    return found


def _picked(names: Sequence[str]) -> list[str]:
    """Of those ranked so: the best, then the user's own, and then the next best."""
    others = sorted(names[1:], key=lambda name: name in SHIPPED)
    return sorted([names[0], *others[: MOST_CONTROLLERS - 1]], key=names.index)


def study_figure(
    results: Scoreboard, scenario: str, controllers: Sequence[str] | None = None
) -> Figure:
    """Some controllers on one episode of one track, beside the clairvoyant."""
    if not (runs := _drawable(results, scenario)):
        raise NoAnswerError(
            f"These results hold no trajectory of {scenario}. A study keeps those of its first "
            "seed, but older ones kept none: run it again in a new folder."
        )
    names = _picked(list(runs)) if controllers is None else controllers
    shown = [runs[spelling.one_of("controller with a trajectory", name, runs)] for name in names]
    if not 0 < len(shown) <= len(_COLOURS):
        raise InputError(f"Name from 1 to {len(_COLOURS)} controllers, not {len(shown)}.")
    traces = []
    for run, colour in zip(shown, _COLOURS, strict=False):
        ending = _ending(run.status != "ok", run.record["rounds"])
        label = figures.literal(run.controller) + marks([run]) + ending
        is_far = controllers is None and run.cost > _FAR_WORSE * abs(shown[0].cost)
        if run.response:
            traces.append(_Trace(label, run.response, colour, not (ending or is_far)))
    for run in shown:
        if floor := run.clairvoyant_response:
            whose = f" on {figures.literal(run.controller)}'s w"
            label = "clairvoyant" + whose * results.scenarios[scenario]["adaptive"]
            traces.append(_Trace(label, floor, _FLOOR))
            break
    return _figure(traces, f"{figures.literal(scenario)}, seed {shown[0].seed}, agent 0")


def all_figures(results: Scoreboard) -> Iterator[tuple[str, str, Figure]]:
    """(its key in the HTML page, a safe file name, the figure) wherever a run has a response."""
    for scenario, track, part in tracks.parts(results):
        if _drawable(part, scenario):
            name = f"{list(results.scenarios).index(scenario) + 1}-{figures.slug(scenario)}"
            name += f"-{track}" * (len(results.tracks) > 1)
            figure = study_figure(part, scenario)
            yield f"{track} response on {scenario}", f"response-{name}", figure
