"""LearnedUCB: an index policy whose estimates and bonuses come from a small network."""
