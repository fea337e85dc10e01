"""Scenario files in TOML; docs/scenario-file-reference.md lists the keys."""

import contextlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model import budgets, checks, costs, disturbances, spelling, topologies
from dosc_env.model.channel import IDEAL, Channel, laid_over
from dosc_env.model.coupling import OBJECTIVES, RULES, Coupling, completed
from dosc_env.model.disturbances.base import Shape
from dosc_env.model.limits import checked_limits, checked_state_limits
from dosc_env.model.network import Network
from dosc_env.model.scenario import OVERRIDES, Scenario, changed_network
from dosc_env.model.system import LinearSystem
from dosc_env.readers import options
from dosc_env.readers.reading import counted, warn
from dosc_env.scenarios.files import matrices, systems
from dosc_env.scenarios.files.sections import Section

FORMAT_VERSION = 6
_NUMBERS = ("horizon", "max_action", "max_state", "link_failure", "preview", "forecast_error")
_TABLES = ("system", "plant", "disturbance", "sensor_noise", "cost")
_VECTORS = ("target", "weight", "low", "high", "action_target")
_GENERATED: dict[str, Callable[..., disturbances.Disturbance]] = {
    "noise": disturbances.Noise,
    "gaussian": disturbances.Gaussian,
    "sinusoids": disturbances.Sinusoids,
    "random_walk": disturbances.RandomWalk,
    "regime_switch": disturbances.RegimeSwitch,
    "worst_frequency": disturbances.WorstFrequency,
    "adversary": disturbances.Adversary,
}
_COSTS: dict[str, Callable[..., costs.Cost]] = {
    "quadratic": costs.Quadratic,
    "huber": costs.Huber,
    "l1": costs.L1,
    "comfort_band": costs.ComfortBand,
}


def _arguments(section: Section, make: Callable[..., object], *others: str) -> dict[str, object]:
    """The section's values for the parameters of `make`."""
    known = inspect.signature(make).parameters
    section.allow(("kind", *known, *others))
    wanted = [name for name, p in known.items() if name in section or p.default is p.empty]
    return {name: section.require(name) for name in wanted}


def _inputs(top: Section) -> int | None:
    """k, if an R tells it. It settles whether "1,5" in a file for B is one column or two."""
    for section in top.sections("cost"):
        if "R" in section:
            noted = len(top.files_read)
            R = matrices.matrix(section, "R", "square")
            del top.files_read[noted:]  # it is read again once k is known
            if R.ndim:
                return int(max(R.shape[-2:]))
    return None


def _source(section: Section, system: LinearSystem, shape: Shape) -> disturbances.Disturbance:
    """What the section's `kind` stands for."""
    kind = section.choice("kind", ("replay", "private", *_GENERATED))
    common, width = ("matrix", "private"), shape[2]
    if kind == "private":
        section.allow(("kind", "source", *common))
        return disturbances.Private(_disturbances(section, "source", system, shape))
    if kind == "replay":
        source = "w" if "w" in section else "file"
        section.allow(("kind", *common, "windows", source, *options.KEYS))
        w = matrices.recording(section, width)
        windows = checks.flag("windows", section.get("windows", False))
        return disturbances.Replay(w[:, None] if w.ndim == 1 else w, windows=windows)
    arguments = _arguments(section, _GENERATED[kind], *common)
    if "std" in arguments:
        arguments["std"] = matrices.vectors(section, "std", width)
    if "covariance" in arguments:
        arguments["covariance"] = matrices.matrix(section, "covariance", width)
    return _GENERATED[kind](**arguments)


def _disturbance(section: Section, system: LinearSystem, shape: Shape) -> disturbances.Disturbance:
    horizon, n, width = shape
    entry = matrices.matrix(section, "matrix") if "matrix" in section else None
    inner = entry.shape[-1] if entry is not None and entry.ndim else width
    with section.at():
        made = _source(section, system, (horizon, n, inner))
        made = made if entry is None else disturbances.Mapped(made, entry)
        if checks.flag("private", section.get("private", False)):
            made = disturbances.Private(made)
        budgets.within_budget("The disturbances", horizon, n if made.private else 1, width)
        made.draw_agents(system, shape, np.random.default_rng(0), False)
    return made


def _disturbances(
    holder: Section, key: str, system: LinearSystem, shape: Shape
) -> disturbances.Disturbance:
    """The table at `key`, or the sum of several. `shape` is (T, n, width)."""
    parts = [_disturbance(section, system, shape) for section in holder.sections(key)]
    return parts[0] if len(parts) == 1 else disturbances.Sum(parts)


def _coefficient(section: Section, name: str, size: costs.Size) -> object:
    _, n, d, k = size
    if name == "on":
        return section.choice("on", ("state", "action"))
    if name in ("Q", "R"):
        return matrices.weights(section, name, d if name == "Q" else k)
    if name == "cross":
        return matrices.matrix(section, name, k)
    if name == "schedule":
        return matrices.vectors(section, name, None)
    if name not in _VECTORS:
        return section.get(name)
    on_action = "on" in section and _coefficient(section, "on", size) == "action"
    return matrices.vectors(section, name, k if on_action or name == "action_target" else d, n)


def _as_written(section: Section, cost: costs.Cost, size: costs.Size, written: int) -> costs.Cost:
    """The cost as it reads for the file's own number of agents, unless it fits only another."""
    with contextlib.suppress(InputError):
        pinned, n = cost.pinned(size._replace(n_agents=written)), size.n_agents
        for name in _VECTORS:
            before, after = (np.asarray(getattr(each, name, None)).shape for each in (cost, pinned))
            if before != after and after[0] == n > 1:
                doubt = (
                    f"{name} has {n} rows, as many as n_agents now is. It is read as for the "
                    f"file's {written} agents: a reference that all share."
                )
                warn(str(section.error(doubt, name)))
        return pinned
    return cost


def _cost(section: Section, size: costs.Size, written_agents: int) -> costs.Cost:
    kind = _COSTS[section.choice("kind", _COSTS)]
    names = _arguments(section, kind, "scale")
    with section.at():
        cost = kind(**{name: _coefficient(section, name, size) for name in names})
        if written_agents != size.n_agents:
            cost = _as_written(section, cost, size, written_agents)
        cost.check(size)
        return checks.number("scale", section.get("scale")) * cost if "scale" in section else cost


def _own_network(top: Section) -> Network | None:
    """The network of the key P."""
    if "P" not in top:
        if "directed" in top:
            raise top.error(
                'directed tells of P: give P, or topology = "directed_ring".', "directed"
            )
        return None
    if "topology" in top:
        raise top.error("give P or topology, not both.", "P")
    with top.at("directed"):
        directed = checks.flag("directed", top.get("directed", False))
    with top.at("P"):
        network = Network(matrices.matrix(top, "P", "square"), is_directed=directed)
    if top.get("n_agents", network.n_agents) != network.n_agents:
        raise top.error(f"P has {network.n_agents} agents: correct n_agents.", "n_agents")
    return network


def _network(top: Section, own: Network | None, n_agents: int | None, topology: object) -> Network:
    if own is not None:
        return changed_network(own, topology, n_agents)
    listed = topology if isinstance(topology, list | tuple) else [topology]
    if topology is not None and not all(isinstance(graph, str) for graph in listed):
        return changed_network(Network.isolated(1), topology, n_agents)
    with top.at("n_agents"):
        written = checks.integer("n_agents", top.require("n_agents"), high=budgets.MAX_AGENTS)
    n = written if n_agents is None else n_agents
    if topology is not None:
        return changed_network(Network.isolated(1), topology, n)
    if isinstance(graphs := top.get("topology"), list):
        with top.at("topology"):
            return Network.in_turn(
                [spelling.one_of("topology", g, topologies.NAMED) for g in graphs], n
            )
    if not isinstance(top.get("topology"), dict):
        name = top.choice("topology", topologies.NAMED) if "topology" in top else "ring"
        return Network.named(name, n)
    section = top.section("topology")
    name = section.choice("kind", topologies.NAMED)
    settings = list(inspect.signature(topologies.NAMED[name]).parameters)[1:]
    section.allow(("kind", *settings))
    with section.at():
        return Network.named(name, n, **{k: section.get(k) for k in settings if k in section})


def _channel(top: Section, override: object) -> Channel:
    own = IDEAL
    if "channel" in top:
        section = top.section("channel")
        section.allow(tuple(vars(IDEAL)))
        for name in (name for name in vars(IDEAL) if name in section):
            with section.at(name):
                own = laid_over(own, {name: section.get(name)})
    return own if override is None else Channel.of(laid_over(own, override))


def _coupling(section: Section, n: int, system: LinearSystem) -> Coupling:
    section.allow(("G", "states", "actions"))
    given = section.require("G")
    if isinstance(given, str) and given.isalpha() and not section.file("G").is_file():
        G: object = section.choice("G", RULES)
    else:
        G = matrices.matrix(section, "G", "square")
    widths = {"states": system.state_size, "actions": system.action_size}
    parts = {key: matrices.matrix(section, key, widths[key]) for key in widths if key in section}
    with section.at():
        return completed(Coupling(G, **parts), n, system)


def _team(top: Section, overrides: dict[str, Any], n: int, system: LinearSystem) -> dict[str, Any]:
    given = {name: new for name, new in overrides.items() if name in ("objective", "coupling")}
    if "objective" in top and "objective" not in given:
        given["objective"] = top.choice("objective", OBJECTIVES)
    if "coupling" in top and "coupling" not in given:
        given["coupling"] = _coupling(top.section("coupling"), n, system)
        if "step" in top.section("system"):
            doubt = "[system] has a step, but the coupling is not sampled: it is added each round."
            warn(str(top.error(doubt, "coupling")))
    return given | ({"coupling": None} if given.get("coupling") is False else {})


def _settings(top: Section, overrides: dict[str, Any], size: costs.Size) -> dict[str, Any]:
    """The scenario's keywords that can be overridden. Either kind of limit replaces both."""
    names = (*_NUMBERS, "action_limits", "initial_state", "state_limits")
    given = {name: overrides[name] for name in names if name in overrides}
    limits = {"max_action", "action_limits"}
    if "state_limits" in given:  # now, or the file would be blamed for it
        checked_state_limits(given["state_limits"], size.state_size)
    if "action_limits" in given:
        checked_limits(given["action_limits"], size.action_size)
    replaced = given.keys() | (limits if limits & given.keys() else set())
    for name in (name for name in names if name in top and name not in replaced):
        if name == "action_limits":
            given[name] = matrices.limits(top, name, size.action_size)
        elif name == "state_limits":
            given[name] = matrices.limits(top, name, size.state_size)
        elif name == "initial_state":
            given[name] = matrices.vectors(top, name, size.state_size)
        else:
            given[name] = top.get(name)
    return given


def _delayed(top: Section, scenario: Scenario) -> Scenario:
    holders = [section for section in (top, top.section("system")) if "input_delay" in section]
    if not holders:
        return scenario
    if len(holders) > 1:
        raise holders[1].error("input_delay is given twice: keep one.", "input_delay")
    with holders[0].at("input_delay"):
        rounds = checks.integer("input_delay", holders[0].get("input_delay"), 0)
        delayed = scenario.delayed(rounds)
    if rounds:
        top.files_read.append(
            f"Input delay: {counted(rounds, 'round')}. The first {scenario.system.state_size} of "
            "the states are the plant's, and the rest are the actions under way"
        )
    return delayed


def read_scenario(path: Path, overrides: dict[str, Any]) -> tuple[Scenario, list[str]]:
    """The file's scenario, and a summary of each file that it names.

    The overrides take the place of its own values before any check.
    """
    for name in overrides:
        spelling.one_of("scenario option", name, OVERRIDES)
    overrides = {name: value for name, value in overrides.items() if value is not None}
    top = Section.read(path, FORMAT_VERSION)
    top.allow(("format_version", "name", *OVERRIDES, "P", "directed", "input_delay", *_TABLES))
    with top.at("horizon"):
        horizon = overrides["horizon"] if "horizon" in overrides else top.require("horizon")
        horizon = checks.integer("horizon", horizon, high=budgets.MAX_HORIZON)
    own = _own_network(top)
    network = _network(top, own, overrides.get("n_agents"), overrides.get("topology"))
    n = network.n_agents
    written_agents = own.n_agents if own else top.get("n_agents", n)
    model = systems.model(top.section("system"), _inputs(top))
    system = model.system
    size = costs.Size(horizon, n, system.state_size, system.action_size)
    disturbance = _disturbances(top, "disturbance", system, (horizon, n, system.state_size))
    with top.at("private"):
        private = checks.flag("private", overrides.get("private", top.get("private", False)))
    prices = [_cost(section, size, written_agents) for section in top.sections("cost")]
    settings = _settings(top, overrides, size) | _team(top, overrides, n, system)
    settings["channel"] = _channel(top, overrides.get("channel"))
    if "plant" in top:
        settings["plant"] = systems.true_plant(top.section("plant", "file"), model, horizon)
    if "sensor_noise" in top:
        outputs = horizon, n, system.output_size
        settings["sensor_noise"] = _disturbances(top, "sensor_noise", system, outputs)
    with top.at():
        cost = prices[0] if len(prices) == 1 else costs.Sum(prices)
        name = top.get("name", path.stem)
        scenario = Scenario(system, network, disturbance, cost, name=name, **settings)
        scenario = scenario.replace(private=private)
    return _delayed(top, scenario), top.files_read
