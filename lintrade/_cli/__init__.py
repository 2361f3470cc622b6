"""The `lintrade` command and its reports.

It may import anything, and only `__main__` imports it.
"""
