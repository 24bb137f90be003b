"""Checks of a reading. A `Finding` makes `advise` ask the user; a warning is only shown."""
