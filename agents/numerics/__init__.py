"""Linear algebra, scales and simulated trajectories, which every controller shares."""
