"""Prices from Yahoo, behind a cache and in one currency."""
