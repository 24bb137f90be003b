"""Tracker's likelihoods: `clicks` for rewards that are 0 or 1, and `noise` for real values."""
