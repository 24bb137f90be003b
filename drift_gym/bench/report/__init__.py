"""Showing runs: tables, plots, the page and `Results`."""
