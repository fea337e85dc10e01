"""The planner inside `MPC`."""
