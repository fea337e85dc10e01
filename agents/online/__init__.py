"""Online controllers: a filter bank, who shares what, and an update rule over one core."""
