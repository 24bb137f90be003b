"""How θ moves: named kinds of drift, their paths, and the regions that they stay in."""
