"""Records of finished runs, and queries and statistics over them."""
