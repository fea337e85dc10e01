"""The report's figures."""

import io
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, TypedDict

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from dosc_env.report.ranking import Standing, has_intervals, marks, repeated, standings
from dosc_env.report.tables import outcome, printable
from dosc_env.study.results import Scoreboard

_ROUNDING = 1e-9  # of a disagreement
_STYLES = ("solid", "dashed", "dotted", "dashdot")
_PLAIN = FuncFormatter(lambda value, _: f"{value:g}".replace("-", "−"))


def literal(name: str) -> str:
    """Matplotlib reads text between dollar signs as mathematics."""
    return printable(name if len(name) <= 40 else f"…{name[-39:]}").replace("$", r"\$")


def named(results: Scoreboard, controller: str) -> str:
    """Its name with its marks, as a figure shows it."""
    return literal(controller) + marks(results.select(controller=controller))


def _label(row: Standing) -> str:
    """The controller's name, and how its runs ended unless all finished."""
    name = literal(row.controller) + marks(row.runs)
    return name if outcome(row) == f"{len(row.runs)} ok" else f"{name} ({outcome(row)})"


class _Style(TypedDict):
    color: str
    linestyle: Any


def nth_style(i: int) -> _Style:
    """A colour and a dash for the i-th line."""
    return {"color": f"C{i % 10}", "linestyle": _STYLES[i // 10 % len(_STYLES)]}


def style_of(results: Scoreboard, controller: str) -> _Style:
    """The same in every figure of these results."""
    return nth_style(list(dict.fromkeys(run.controller for run in results.runs)).index(controller))


def _score_axis(axes: Axes, rows: Sequence[Standing]) -> None:
    """The best are a few percent apart, which a scale that reaches the worst would hide."""
    axes.axvline(1, color="0.5", linewidth=0.8)
    axes.grid(axis="x", alpha=0.25)
    scores = np.concatenate([row.scores[np.isfinite(row.scores)] for row in rows])
    if not scores.size or scores.max() <= 4:
        return
    # The logarithm of the score, stretched near 0.
    axes.set_xscale(
        "function",
        functions=(
            lambda x: np.arcsinh(8 * np.log(np.clip(x, 1e-300, None))),
            lambda y: np.exp(np.clip(np.sinh(np.clip(y, -20, 20)) / 8, -600, 600)),
        ),
    )
    ticks = np.array([1e-4, 0.1, 0.5, 0.7, 0.9, 1, 1.1, 1.5, 3, 10, 1e3, 1e9])
    low, high = 0.97 * min(scores.min(), 1), scores.max() ** 1.05
    axes.set_xticks(ticks[(low <= ticks) & (ticks <= high)])
    axes.set_xlim(low, high)
    axes.xaxis.set_major_formatter(_PLAIN)


def ranking_figure(results: Scoreboard) -> Figure:
    """Each controller's score and interval, over its single runs."""
    rows = standings(results)
    figure = Figure(figsize=(9, 1.1 + 0.3 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for y, row in enumerate(rows):
        colour = style_of(results, row.controller)["color"]
        scores = row.scores[np.isfinite(row.scores)]
        axes.plot(scores, np.full(len(scores), y), "|", color=colour, alpha=0.4, markersize=11)
        if math.isfinite(row.score.value):
            axes.plot(row.score[1:], [y, y], color=colour, linewidth=3)
            axes.plot(row.score.value, y, "o", color=colour, markeredgecolor="black")
    axes.set_yticks(range(len(rows)), [_label(row) for row in rows])
    axes.set_ylim(len(rows) - 0.5, -0.5)
    _score_axis(axes, rows)
    interval = ", 95% interval" * has_intervals(rows)
    axes.set_xlabel(f"score: geometric mean{interval} and single runs")
    return figure


def profile_figure(results: Scoreboard) -> Figure:
    """The performance profile: the share of each controller's runs with a score of at most τ."""
    rows = standings(results)
    figure = Figure(figsize=(10, max(4, 0.4 + 0.2 * len(rows))), layout="constrained")
    axes, lines = figure.subplots(), []
    finite = [np.sort(row.scores[np.isfinite(row.scores)]) for row in rows]
    everyone = np.concatenate([[1.0], *finite])
    for row, scores in zip(rows, finite, strict=True):
        shares = np.arange(len(scores) + 1) / max(row.scores.size, 1)
        steps = [everyone.min(), *scores, everyone.max()], [*shares, shares[-1]]
        style = style_of(results, row.controller)
        lines += axes.step(*steps, where="post", linewidth=1.3, **style)
    _score_axis(axes, rows)
    axes.set(xlabel="τ", ylabel="share of runs with a score ≤ τ", ylim=(-0.02, 1.02))
    labels = list(map(_label, rows))
    figure.legend(lines, labels, loc="outside right center", frameon=False, fontsize="small")
    return figure


def _regret_axis(axes: Axes, sizes: list[float], whose: str) -> None:
    axes.set(xlabel="round", ylabel=f"{whose} regret")
    if sizes and max(sizes) > 15 * min(sizes):
        linear = 10 ** np.ceil(np.log10(min(sizes)))
        axes.set_yscale("symlog", linthresh=linear, linscale=1.5)
        decades = linear * 10.0 ** np.arange(np.log10(max(sizes) / linear) + 1)
        axes.set_yticks([*-decades, 0, *decades])
        axes.set_ylabel(f"{whose} regret (linear within ±{linear:g})")
        axes.set_ylim(1.1 * min(axes.dataLim.ymin, -0.05 * linear), 1.5 * axes.dataLim.ymax)
    axes.axhline(0, color="0.5", linewidth=0.8)


def _disagreement_axis(axes: Axes) -> None:
    axes.set(xlabel="round", ylabel="RMS distance from the mean state", yscale="log")
    if not axes.get_title():
        axes.set_title("disagreement (not drawn where it is zero)", fontsize="medium")
    axes.yaxis.set_major_locator(LogLocator(numticks=8))
    if np.ptp(np.log10(axes.get_ylim())) > 1.5:
        axes.yaxis.set_minor_formatter(NullFormatter())


def curves_figure(
    results: Scoreboard, scenario: str, whole: Scoreboard | None = None
) -> Figure | None:
    """Regret and disagreement against time: the mean over finished runs, and their range.

    If the results are one track of a `whole` study, the colours are that study's. A panel with
    nothing in it is left out, and None stands for a figure with no panel.
    """
    own = [run for run in results.select(scenario) if not run.published]
    done = [run for run in own if run.status == "ok"]
    wanted = {
        "regret": any(np.isfinite(run.regret_curve).any() for run in done),
        "disagreement": any(run.disagreement_curve.max() > _ROUNDING for run in done),
    }
    if not (shown := [name for name, has_lines in wanted.items() if has_lines]):
        return None
    names = {run.controller for run in own}
    figure = Figure(figsize=(10, max(3.9, 0.4 + 0.2 * len(names))), layout="constrained")
    panels = dict(zip(shown, figure.subplots(1, len(shown), squeeze=False)[0], strict=True))
    lines, labels, finals = [], [], []
    for row in (row for row in standings(results, scenario) if not row.runs[0].published):
        finished = [run for run in row.runs if run.status == "ok"]
        style = style_of(whole or results, row.controller)
        lines.append(Line2D([], [], **style))
        labels.append(_label(row))
        if not finished:
            continue
        rounds = finished[0].checkpoints
        regrets = np.array([run.regret_curve for run in finished])
        distances = np.array([run.disagreement_curve for run in finished])
        finals.append(np.abs(regrets).max())
        for name, axes in panels.items():
            curves = regrets if name == "regret" else distances
            if name == "regret" or curves.max() > _ROUNDING:
                axes.plot(rounds, curves.mean(axis=0), linewidth=1.3, **style)
                if not repeated(row.runs):
                    band = curves.min(axis=0), curves.max(axis=0)
                    axes.fill_between(rounds, *band, color=style["color"], alpha=0.12, linewidth=0)
    title = literal(scenario) + (f", {results.tracks[0]}" if whole else "")
    panels[shown[0]].set_title(title)
    if "regret" in panels:
        is_team = results.scenarios[scenario].get("objective") == "team"
        whose = "team's" if is_team else "worst agent's"
        _regret_axis(panels["regret"], [size for size in finals if size > 0], whose)
    if "disagreement" in panels:
        _disagreement_axis(panels["disagreement"])
    figure.legend(lines, labels, loc="outside right center", frameon=False, fontsize="small")
    return figure


def _sent(row: Standing) -> int | None:
    return max((r.bits_sent for r in row.runs if r.bits_sent is not None), default=None)


def _sent_axis(axes: Axes, counts: list[int | None]) -> list[float]:
    """Where each count lies on a logarithmic axis, with a place for 0 and one for unknown."""
    decades = math.ceil(math.log10(max([10, *filter(None, counts)])))
    step = max(1.0, decades / 3)
    ticks = {-step: "0"} | {e: f"{10**e:,}" for e in range(0, decades + 1, math.ceil(step))}
    axes.axvline(-step / 2, color="0.8", linewidth=0.8)
    if None in counts:
        ticks[decades + step] = "unknown"
        axes.axvline(decades + step / 2, color="0.8", linewidth=0.8)
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set_xlim(-1.4 * step, max(decades, *ticks) + 0.4 * step)
    return [decades + step if c is None else math.log10(c) if c > 0 else -step for c in counts]


def cost_axis(axes: Axes, best: float, costs: list[float]) -> None:
    """Linear near the best, as the leaders are a few percent apart, and logarithmic beyond."""
    unit = 0.05 * (abs(best) or max(map(abs, costs)) or 1.0)
    axes.set_yscale(
        "function",
        functions=(lambda y: np.arcsinh((y - best) / unit), lambda h: best + unit * np.sinh(h)),
    )
    low, high = np.arcsinh((np.array([min(costs), max(costs)]) - best) / unit)
    margin = 0.05 * max(high - low, 4)
    levels = best + unit * np.sinh(np.linspace(low - margin, high + margin, 15))
    ticks = [float(f"{y:.{2 if abs(y - best) > 10 * unit else 3}g}") for y in levels[1::2]]
    axes.set_yticks(ticks, [f"{y:,.10g}" for y in ticks])
    axes.set_ylim(levels[0], levels[-1])


def _sent_panel(axes: Axes, results: Scoreboard, scenario: str) -> None:
    rows = standings(results, scenario)
    drawn = [row for row in rows if row.count("ok") == len(row.runs)]
    places = _sent_axis(axes, [_sent(row) for row in drawn])
    points = [
        (row.mean("cost"), x, _label(row), style_of(results, row.controller)["color"])
        for row, x in zip(drawn, places, strict=True)
    ]
    for cost, x, _, colour in points:
        axes.plot(x, cost, "o", color=colour, markeredgecolor="black", markeredgewidth=0.5)
    if not results.scenarios[scenario]["adaptive"]:
        for name, style, title in (("lqr", "dashed", "LQR"), ("clairvoyant", "solid", "floor")):
            if math.isfinite(cost := drawn[0].mean(f"{name}_cost")):
                axes.axhline(cost, color="0.3", linewidth=0.8, linestyle=style, zorder=1)
                points.append((cost, axes.get_xlim()[1], f"{title} (line, {cost:,.4g})", "0.3"))
    cost_axis(axes, min(row.mean("cost") for row in drawn), [point[0] for point in points])
    # The names stand in a column, in the order of the costs, so that none can cover another.
    missing = [_label(row) for row in rows if row not in drawn]
    slots = len(points) + len(missing)
    spots = ((1.1, (i + 0.5) / slots) for i in range(slots))
    for cost, x, text, colour in sorted(points):
        line = {"arrowstyle": "-", "color": colour, "linewidth": 0.8, "linestyle": "dotted"}
        axes.annotate(
            text,
            (x, cost),
            next(spots),
            textcoords="axes fraction",
            arrowprops=line | {"relpos": (0, 0.5), "patchA": None},
            annotation_clip=False,
            va="center",
            size="small",
        )
    for text in missing:
        axes.text(*next(spots), text, transform=axes.transAxes, va="center", size="small", c="0.4")
    axes.set(xlabel="bits one agent sends a round", title=literal(scenario))
    axes.set_ylabel("mean cost (stretched near the best)")


def sent_figure(results: Scoreboard) -> Figure | None:
    """Mean cost against bits sent, for each scenario of which somebody finished every run."""
    scenarios = [
        scenario
        for scenario in results.scenarios
        if any(row.count("ok") == len(row.runs) for row in standings(results, scenario))
    ]
    if not scenarios:
        return None
    count, names = len(scenarios), len({run.controller for run in results.runs})
    columns, rows = min(count, 2), math.ceil(count / 2)
    height = max(3.2, 1.3 + 0.18 * names)
    figure = Figure(figsize=(6 + 3 * columns, height * rows), layout="constrained")
    for i, scenario in enumerate(scenarios, 1):
        _sent_panel(figure.add_subplot(rows, columns, i), results, scenario)
    return figure


def slug(name: str) -> str:
    """A user's name as part of a file's."""
    return re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:40]


def all_figures(results: Scoreboard) -> Iterator[tuple[str, str, Figure | None]]:
    """(its key in the HTML page, a safe file name, the figure or None if it is empty) for each."""
    scored = any(np.isfinite(row.scores).any() for row in standings(results))
    yield "ranking", "ranking", ranking_figure(results) if scored else None
    yield "profile", "performance-profile", profile_figure(results) if scored else None
    yield "sent", "cost-against-sent", sent_figure(results)
    for i, scenario in enumerate(results.scenarios, 1):
        yield (
            f"regret on {scenario}",
            f"regret-{i}-{slug(scenario)}",
            curves_figure(results, scenario),
        )


def rendered(figure: Figure, kind: str) -> bytes:
    """The figure as "pdf", with TrueType fonts as publishers ask, or "svg" or "png"."""
    buffer = io.BytesIO()
    with (
        matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "dosc"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
        figure.savefig(buffer, format=kind, metadata=undated.get(kind), dpi=110)
    return buffer.getvalue()
