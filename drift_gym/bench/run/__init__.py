"""Playing an experiment on cores or a cluster, and keeping its runs."""
