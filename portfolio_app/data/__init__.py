"""From a source (Yahoo, files or a simulation) to a clean table of returns."""
