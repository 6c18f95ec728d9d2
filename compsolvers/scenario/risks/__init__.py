"""One risk measure a file."""
