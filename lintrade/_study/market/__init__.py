"""The caller's prices, signals and costs, checked and brought to the same rows and assets."""
