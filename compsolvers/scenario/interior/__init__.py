"""A primal-dual interior-point method for piecewise-linear risks, which eliminates each scenario's variables."""
