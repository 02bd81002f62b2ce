"""The paper's four experiments, and a simulated market with cheats in it."""
