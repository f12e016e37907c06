"""Defaults that the command line shows without loading the solver."""

#: The share of their resistance that the coronary beds keep under adenosine.
HYPERAEMIC_SHARE = 0.24
