"""The study: from a universe's prices and signals to a book, its verdict, and tomorrow's orders.

    spec → market → features → forecast → rule → record → order → fill → ledger → judgement

| Stage | Takes | Gives |
|---|---|---|
| `spec` | the keywords of `study` | `StudySpec`: the same values, in frozen parts such as `CostSpec` |
| `market` | the spec's tables | `Market`: prices, signals, `Costs` and `Constraints`, on the same rows |
| `features` | `Market` | `Features`: volatilities and scaled signals, as known on each row |
| `forecast` | past `Features` | `Forecast` and correlations |
| `rule` | `Forecast` and past `Features` | `PortfolioRule`, which states an `Objective` for new rows |
| `record` | `PortfolioRule`, traded on paper | the blend, the band's multiple and each row's size |
| `order` | `Objective` and `Constraints` | `OrderRule`: the order on each row, given the holdings |
| `fill` | `OrderRule` and holdings | `Fills`: the quantities traded, and the positions |
| `ledger` | `Fills`, returns and `Costs` | `Account`: P&L by row and by asset |
| `judgement` | each `Account`, and the book's `liquidity` | `StudyResult`, with its `Finding`s |

`run` holds `study` and `run_study`. `arguments` checks the spec and makes the market and the `settings` from
it.
`plan` takes the rows as far as the record, window by window, and `walk` trades them.
`baselines` are other rules on the same path, `breaches` finds the limits that could not be met, and
`attribution` credits the signals, and `timing` the average positions. `book` goes on from the last row, and
`last_row` trades only that row, from real holdings, for a strategy's daily orders. `paper_book` walks the
book alone for them, and `faults` finds what would void the edge of those orders. `variants` runs several
books on shared work, for `worth`, which leaves out each signal in turn, and for `compare`.
"""
