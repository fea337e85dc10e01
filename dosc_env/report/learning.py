"""The learning curves of a study's trainings, against the comparators."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter

from dosc_env.report import figures, tracks
from dosc_env.study.records import Record
from dosc_env.study.results import Scoreboard

_UNIT = "best linear"
_LINES: dict[str, Any] = {
    "LQR": "dashed",
    _UNIT: "solid",
    "clairvoyant": "dotted",
}
_UNLIKE = 4  # trainings this many times longer than others call for a logarithmic axis
_Panel = tuple[str, bool]  # a title, and whether its curves are ratios


def _panels(results: Scoreboard) -> dict[_Panel, list[tuple[str, Record]]]:
    """Each training once. One without comparators on its own episodes is drawn apart."""
    found: dict[_Panel, list[tuple[str, Record]]] = {}
    for scenario, track, part in tracks.parts(results):
        title = figures.literal(scenario) + f", {track}" * (len(results.tracks) > 1)
        trainings = {(run.controller, run.training_seed): run.training for run in part.runs}
        for (name, _), training in trainings.items():
            if training.get("curve"):
                has_unit = training["references"].get(_UNIT, 0) < 0
                found.setdefault((title, has_unit), []).append((name, training))
    return found


def _draw(
    axes: Axes, results: Scoreboard, trainings: list[tuple[str, Record]], ratios: bool
) -> None:
    heights: list[float] = []
    for name, training in trainings:
        steps, returns = np.transpose(training["curve"])
        costs = returns / training["references"][_UNIT] if ratios else -returns
        axes.plot(steps, costs, linewidth=1.1, **figures.style_of(results, name))
        heights += costs.tolist()
    best = min(heights)
    for line, style in _LINES.items() if ratios else ():
        known = (training["references"] for _, training in trainings)
        if levels := [each[line] / each[_UNIT] for each in known if line in each]:
            heights.append(float(np.mean(levels)))
            axes.axhline(heights[-1], color="0.3", linewidth=0.8, linestyle=style, zorder=1)
    figures.cost_axis(axes, best, heights)
    lengths = [training["curve"][-1][0] for _, training in trainings]
    if 0 < _UNLIKE * min(lengths) < max(lengths):
        axes.set_xscale(
            "symlog", linthresh=10 ** math.ceil(math.log10(min(lengths) / 10)), linscale=0.5
        )
        axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    quantity = "cost / best linear" if ratios else "minus the return"
    axes.set(xlabel="training steps", ylabel=f"{quantity} (stretched)")


def learning_figure(results: Scoreboard) -> Figure | None:
    """A panel for each scenario and track, with a line for each training; None if there is none."""
    if not (panels := _panels(results)):
        return None
    columns = min(len(panels), 4 if len(panels) > 6 else 3)
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(max(3.6 * columns, 8), 2.9 * rows + 0.9), layout="constrained")
    for i, ((title, ratios), trainings) in enumerate(panels.items(), 1):
        _draw(axes := figure.add_subplot(rows, columns, i), results, trainings, ratios)
        axes.set_title(title, fontsize="medium")
    names = dict.fromkeys(name for trainings in panels.values() for name, _ in trainings)
    key = {figures.literal(n): Line2D([], [], **figures.style_of(results, n)) for n in names}
    if any(ratios for _, ratios in panels):
        key |= {n: Line2D([], [], color="0.3", lw=0.8, ls=dash) for n, dash in _LINES.items()}
    figure.legend(
        key.values(), key, loc="outside upper center", ncols=2 + 2 * columns, frameon=False
    )
    return figure
