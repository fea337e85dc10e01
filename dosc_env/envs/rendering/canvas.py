"""One frame: the graph, the inputs, the costs, and a view of the states."""

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from dosc_env.envs.rendering import views
from dosc_env.model.arrays import Array
from dosc_env.model.scenario import Scenario
from dosc_env.scenarios import is_built_in

_SIZE, _DPI = (9.6, 4.8), 100
_ROUND = ("ring", "directed_ring", "complete", "isolated")


def _places(scenario: Scenario, n: int, links: Array) -> Array:
    graph = nx.empty_graph(n)
    graph.add_edges_from(links.tolist())
    if scenario.network.topology == "path" and n > 1:
        return np.column_stack((np.linspace(-1, 1, n), np.zeros(n)))
    round_graph = scenario.network.topology in _ROUND or n < 3
    layout = nx.circular_layout(graph) if round_graph else nx.kamada_kawai_layout(graph)
    return np.array([layout[i] for i in range(n)])


class Canvas:
    """Draws the first `n` agents, in a window or off screen."""

    def __init__(self, scenario: Scenario, n: int, track: str, window: bool) -> None:
        self._scenario, self._track, self._window = scenario, track, window
        if window:
            from matplotlib import pyplot

            self._figure = pyplot.figure(figsize=_SIZE, dpi=_DPI)
            pyplot.show(block=False)
            self._figure.canvas.flush_events()
        else:
            self._figure = Figure(figsize=_SIZE, dpi=_DPI)
            FigureCanvasAgg(self._figure)
        margins = {"left": 0.075, "right": 0.98, "top": 0.86, "bottom": 0.1}
        self._axes = self._figure.subplot_mosaic(
            [["graph", "states"], ["inputs", "states"], ["costs", "states"]],
            height_ratios=(4, 2, 4),
            width_ratios=(2, 3),
            gridspec_kw=margins | {"hspace": 0.35, "wspace": 0.22},
        )
        self._shown = (scenario.network.links < n).all(axis=1)
        self._places = _places(scenario, n, scenario.network.links[self._shown])
        tab = colormaps["tab10"](np.arange(n))
        self._colours = tab if n <= 10 else colormaps["turbo"](np.linspace(0.05, 0.95, n))
        named = views.BY_SCENARIO.get(scenario.name) if is_built_in(scenario) else None
        self._view = named or views.state_norms

    def draw(self, recent: views.Recent) -> Array | None:
        for axes in self._axes.values():
            axes.clear()
        self._draw_graph(self._axes["graph"], recent)
        self._view(self._axes["states"], recent, self._colours)
        views.input_ranges(self._axes["inputs"], recent, self._colours, self._scenario.limits)
        costs = self._axes["costs"]
        is_team = self._scenario.objective == "team"
        paid = recent.local_costs if is_team else recent.network_costs
        views.traces(costs, recent.rounds, paid, self._colours)
        costs.set(xlabel="round", ylabel="own cost" if is_team else "network cost", ylim=(0, None))
        scenario, n = self._scenario, len(self._colours)
        agents = f"first {n} of {scenario.n_agents}" if n < scenario.n_agents else n
        title = f"{scenario.name}: {agents} agents, round {recent.rounds[-1]} of {scenario.horizon}"
        if self._track != "full":
            title += f", {self._track} track"
        self._figure.suptitle(title, parse_math=False)
        canvas = self._figure.canvas
        canvas.draw()
        if self._window or not isinstance(canvas, FigureCanvasAgg):
            canvas.flush_events()
            return None
        pixels = canvas.buffer_rgba()  # type: ignore[no-untyped-call]
        return np.asarray(pixels)[..., :3].copy()

    def _draw_graph(self, axes: Axes, recent: views.Recent) -> None:
        network = self._scenario.network
        links, down = network.links, np.ones(len(network.links), dtype=bool)
        down[network.wiring.links[recent.delivered]] = False
        if network.is_directed or self._scenario.channel.loss:
            self._draw_arrows(axes, network.edge_index[:, recent.delivered])
        for chosen, style in ((~down, "solid"), (down, "dotted")):
            ends = self._places[links[chosen & self._shown]]
            axes.add_collection(
                LineCollection(list(ends), colors="0.6", linestyles=style, zorder=1)
            )
        cost = np.abs(recent.local_costs[-10:]).mean(axis=0)
        area = (0.15 + cost / (cost.max() or 1)) * min(170, 1600 / len(cost))
        axes.scatter(self._places[:, 0], self._places[:, 1], s=area, c=self._colours, zorder=2)
        axes.set(xlim=(-1.3, 1.3), ylim=(-1.35, 1.35))
        axes.set_title("graph (area: own cost)", fontsize="medium")
        axes.set_axis_off()

    def _draw_arrows(self, axes: Axes, arcs: Array) -> None:
        """A head near the hearer's end of each of these columns of `edge_index`."""
        senders, hearers = self._places[arcs[:, (arcs < len(self._places)).all(axis=0)]]
        if len(along := hearers - senders):
            tails, lengths = senders + 0.5 * along, 0.25 * along
            axes.quiver(*tails.T, *lengths.T, color="0.6", angles="xy", scale_units="xy", scale=1)

    def close(self) -> None:
        if self._window:
            from matplotlib import pyplot

            pyplot.close(self._figure)
