"""Walks strategies forward through history."""
