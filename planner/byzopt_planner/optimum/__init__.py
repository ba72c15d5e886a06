"""Reference solvers for the true optimum. They are independent of the methods that a run uses."""
