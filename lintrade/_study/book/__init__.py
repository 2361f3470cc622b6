"""A study's last rule, going on from row to row."""
