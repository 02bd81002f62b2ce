"""Local networks, and the demos, replays, simulations and benchmarks that run on them."""
