"""Expected returns and correlations, fitted on past rows only."""
