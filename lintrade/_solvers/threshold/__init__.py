"""The stationary threshold under a position cap, and what any threshold earns."""
