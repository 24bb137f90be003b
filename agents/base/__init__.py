"""The Python side of an agent: checks of its input, its loop, and its storage."""
