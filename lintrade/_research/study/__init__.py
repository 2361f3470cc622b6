"""The study: from a universe's prices and signals to a book, its verdict, and tomorrow's trades.

`inputs` checks what is given. `feed` turns rows into risk units as they were known then, `forecast` and
`correlations` fit them, `tuning` chooses a horizon and a width, and `rule` trades. `walk` does that window by
window, `accounts` judges it, and `book` goes on with the same feed and rule.
"""
