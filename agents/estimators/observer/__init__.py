"""The `output` track: states and disturbances, estimated from noisy outputs."""
