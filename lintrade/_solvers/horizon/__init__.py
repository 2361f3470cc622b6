"""The thresholds when trading stops at a known step: the paper's Proposition 1."""
