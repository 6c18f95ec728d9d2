"""The linear program of a piecewise-linear risk: the scenarios that enter it, and two ways to its minimum."""
