"""Several signals, traded as one: their forecast averaged over a horizon."""
