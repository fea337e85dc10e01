"""How a team of agents runs: its rows, its messages, consensus, and one agent on a device."""
