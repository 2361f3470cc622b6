"""The `lintrade` command."""
