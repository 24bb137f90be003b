"""How Tracker weighs a reward: `clicks` for those that are 0 or 1, and `noise` for amounts."""
