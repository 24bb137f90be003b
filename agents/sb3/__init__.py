"""stable-baselines3 as agents. The library is imported only when one is built."""
