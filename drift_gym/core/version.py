"""Raise it whenever results change: a result folder reuses runs within a version."""

__version__ = "0.5.0"
