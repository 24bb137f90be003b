"""Estimates of the expected rewards."""
