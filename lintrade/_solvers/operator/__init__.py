"""The transition operator of any law, and the linear problems that the solvers pose on it."""
