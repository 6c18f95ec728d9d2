"""Exact last steps, from a point that a method has brought near the optimum."""
