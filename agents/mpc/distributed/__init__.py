"""The planner inside `DistributedMPC`: model, forecast and gossip the costs, then plan."""
