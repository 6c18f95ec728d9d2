"""Figures that describe a run of returns."""
