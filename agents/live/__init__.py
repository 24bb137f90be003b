"""Tracker in service: named arms, decisions that wait for rewards, totals, and a log."""
