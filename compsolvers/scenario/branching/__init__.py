"""Minimising where convexity fails: under a cap on how many coordinates are not 0, or with curves that bend down.

A point that meets the cap, and any floor on the coordinates' size, is called sparse. One search serves both kinds.
"""
