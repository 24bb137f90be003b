"""Agents that detect a change and start afresh."""
