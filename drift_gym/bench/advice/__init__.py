"""`advise`: from a log of arms to a verdict, a recommendation and a report."""
