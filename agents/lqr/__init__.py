"""Linear-quadratic controllers, and the others that play a gain."""
