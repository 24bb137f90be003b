"""Studies of one agent: `tune`, `diagnose` and `worst_case`."""
