"""Plain data and maths: systems, networks, costs, disturbances and scenarios."""
