"""Optimal trading with linear costs."""
