"""The guard, which plays a learner only as far as it beats an LQ tracker and `LQR()`."""
