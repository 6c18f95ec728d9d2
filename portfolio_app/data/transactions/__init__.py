"""Reads brokers' exports of transactions into one history, and reconciles it."""
