"""From a user's file or DataFrame to columns of numbers, times and labels."""
