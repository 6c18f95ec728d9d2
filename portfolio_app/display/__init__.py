"""Grids, charts and HTML pages. They are handed text and numbers, and know no result."""
