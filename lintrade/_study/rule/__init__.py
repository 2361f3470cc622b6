"""How to trade a forecast: the aim, the no-trade band around it, and the size of the book."""
