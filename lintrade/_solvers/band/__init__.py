"""The no-trade band under a convex risk penalty."""
