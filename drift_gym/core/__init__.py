"""What everything else builds on, the `agents` package included."""
