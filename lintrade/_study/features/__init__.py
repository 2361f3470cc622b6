"""Volatilities and scaled signals, each as it was known on its row."""
