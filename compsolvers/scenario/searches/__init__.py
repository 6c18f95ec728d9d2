"""Objectives that are met by a short search over the risk's weight, each with a proof of its own."""
