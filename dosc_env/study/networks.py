"""Finds the scenarios of a study that are another of its scenarios on a worse network."""

import dataclasses
from collections.abc import Mapping

from dosc_env.model.channel import IDEAL, Channel
from dosc_env.model.coupling import apart_from
from dosc_env.model.network import Network
from dosc_env.model.scenario import Scenario
from dosc_env.study.provenance.fingerprint import describe, digest
from dosc_env.study.records import Record


def _has_faults(scenario: Scenario) -> bool:
    return not scenario.channel.facts.ideal or scenario.link_failure > 0


def _has_odd_graph(scenario: Scenario) -> bool:
    return scenario.network.is_directed or bool(scenario.network.turns)


def is_ideal(scenario: Scenario) -> bool:
    """Whether every message arrives as it was sent, on a fixed graph of two-way links."""
    return not (_has_faults(scenario) or _has_odd_graph(scenario))


def unlinked(scenario: Scenario) -> Scenario:
    """It without its network, which comparators do not use. So they serve every network.

    Where agents have their own comparators, the liars stay, as theirs are left out.
    """
    return dataclasses.replace(
        scenario,
        network=Network.isolated(scenario.n_agents),
        channel=Channel(liars=tuple(scenario.channel.liars) if scenario.apart else ()),
        link_failure=0.0,
        coupling=apart_from(scenario.network, scenario.coupling),
    )


def _problem(scenario: Scenario) -> str:
    """Equal for scenarios that differ in their networks alone, and so have the same episodes."""
    return digest(describe(dataclasses.replace(unlinked(scenario), channel=IDEAL, name=""))[0])


def _graph(scenario: Scenario) -> str:
    return digest(describe(scenario.network)[0])


def _fault(scenario: Scenario, ideal: Scenario) -> str:
    """What sets it apart, in words."""
    network, parts = scenario.network, []
    if _graph(scenario) != _graph(ideal):
        kind = "directed" if network.is_directed else "another"
        kind = kind if network.topology == "custom" else network.topology.replace("_", " ")
        parts.append(f"{len(network.turns)} graphs in turn" if network.turns else f"{kind} graph")
    parts.append(f"{100 * scenario.link_failure:.3g}% of links down" * bool(scenario.link_failure))
    return ", ".join(filter(None, (*parts, scenario.channel.summary)))


def impaired(scenarios: Mapping[str, Scenario]) -> dict[str, Record]:
    """By name, each scenario that is another of these on a worse network.

    A record names that `ideal` one, says what the `fault` is, and has the channel's `bits` if
    they are the whole of it. The ideal one has no faults. Of several it is the first, but fixed
    two-way graphs come before others, and among those the scenario's own graph.
    """
    if len(scenarios) < 2 or all(map(is_ideal, scenarios.values())):
        return {}
    problems = {name: _problem(scenario) for name, scenario in scenarios.items()}
    graphs = {name: _graph(scenario) for name, scenario in scenarios.items()}
    sound = [name for name, scenario in scenarios.items() if not _has_faults(scenario)]
    found = {}
    for name, scenario in scenarios.items():
        ranks = {
            other: (_has_odd_graph(scenarios[other]), graphs[other] != graphs[name])
            for other in sound
            if problems[other] == problems[name]
        }
        ideal = min(ranks, key=ranks.__getitem__, default=name)
        if (
            not is_ideal(scenario)
            and ideal != name
            and (fault := _fault(scenario, scenarios[ideal]))
        ):
            same_links = graphs[ideal] == graphs[name] and not scenario.link_failure
            only_bits = same_links and list(scenario.channel.settings) == ["bits"]
            bits = scenario.channel.bits if only_bits else None
            found[name] = {"ideal": ideal, "fault": fault, "bits": bits}
    return found
