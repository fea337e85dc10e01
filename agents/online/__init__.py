"""D-OSC and its relatives: a filter bank, a surrogate cost and an update rule."""
