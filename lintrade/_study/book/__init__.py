"""A study's last rule, going on from row to row, and the one decision behind every live order.

| Module | Job |
|---|---|
| `book`, `update` | `Book`, and the steps of one `Book.update` |
| `stream`, `lookouts`, `one_row` | one new row in one compiled call, if no check could find anything in it |
| `inputs`, `plain_rows`, `dated_inputs`, `given` | the arguments of an update, brought to the book's assets |
| `clocks` | matching the book's days with days that are stamped in another zone |
| `seen` | refusing a row that the book has seen, if it is given again with other values |
| `rows` | trading rows through the study's own step |
| `decide` | the last row's orders and all that is wrong with them, for a book and for a strategy alike |
| `new_rows`, `row_checks`, `holdings`, `order_checks` | what `decide` judges, and the checks that it runs |
| `time_checks` | the checks of missing rows and prices, which must allow for holidays |
| `state`, `recent` | what a book remembers |
| `schema`, `migrations` | how that is stored, and how older stored forms are brought up to date |
"""
