"""From a table's titles and values to its likeliest reading, and the other plausible ones."""
