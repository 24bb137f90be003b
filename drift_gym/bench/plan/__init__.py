"""What to run: experiments, their scenarios and their agents."""
