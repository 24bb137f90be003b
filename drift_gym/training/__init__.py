"""Training LearnedUCB: `train`, and what it shares with the making of the general weights."""
