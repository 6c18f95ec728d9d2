"""From a strategy and returns to solves: estimates, limits, objectives, and words for what is impossible."""
