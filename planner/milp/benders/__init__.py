"""Benders decomposition of large programs, with simplex methods made for its two halves.

These modules load Numba, so a search imports them only once it has chosen to decompose.
"""
