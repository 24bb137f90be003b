"""Tracker: a bank of Kalman filters that learns how fast to forget. `policy` joins its parts."""
