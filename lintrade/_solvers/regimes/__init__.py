"""The thresholds when a Markov state sets the cost and the predictor's law."""
