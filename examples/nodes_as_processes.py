"""D-OSC with each agent in a process of its own, talking to its neighbours through pipes.

The main process is only the world: it sends an agent its own state and its own cost.
"""

import multiprocessing

import numpy as np

import dosc_env
from agents import DOSC, Node


def device(agent, facts, world, links):
    node = Node(DOSC(), facts, agent)
    state = np.zeros(facts.system.state_size)
    for _ in range(facts.horizon):
        world.send(node.act(state))
        cost, state = world.recv()
        message = node.observe(cost, state)
        for link in links.values():
            link.send(message)
        node.receive({neighbour: link.recv() for neighbour, link in links.items()})


def main():
    env = dosc_env.parallel_env("synthetic", n_agents=4, horizon=500)
    system, context = env.facts.system, multiprocessing.get_context("spawn")
    links = [{} for _ in env.possible_agents]
    for i, j in env.facts.network.links.tolist():
        links[i][j], links[j][i] = context.Pipe()
    ours, theirs = zip(*(context.Pipe() for _ in links), strict=True)
    devices = [
        context.Process(target=device, args=(i, env.facts, theirs[i], links[i]), daemon=True)
        for i in range(len(links))
    ]
    for process in devices:
        process.start()

    env.reset(seed=0)
    actions = []
    while env.agents:
        actions.append([pipe.recv() for pipe in ours])
        env.step(dict(zip(env.agents, actions[-1], strict=True)))
        seen = env.feedback()
        # Observations are float32; full precision shows that the two runs are the same.
        states = seen.states @ system.A.T + seen.actions @ system.B.T + seen.disturbance
        for i, pipe in enumerate(ours):
            pipe.send((seen.costs.of(i), states[i]))
    for process in devices:
        process.join()

    team = dosc_env.rollout(env, DOSC(), seed=0)
    print(
        f"largest difference from the vectorised team: {np.abs(team.actions - actions).max():.1e}"
    )


if __name__ == "__main__":
    main()
