"""Reads a list of holdings or a broker's export, so that each row with a number is accounted for."""
