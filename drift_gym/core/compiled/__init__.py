"""Compiling with Numba: structs with methods, entry points, and the cache of machine code."""
