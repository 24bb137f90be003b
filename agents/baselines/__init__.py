"""One file for each published algorithm."""
