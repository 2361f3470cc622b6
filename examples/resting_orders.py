"""Rest an order on the side that `fair_price` favours, in hftbacktest, which models the queue.

The quotes are simulated, and their sizes lean to the side to which the price is about to move.
"""

import hftbacktest as hft
import numba
import numpy as np

import lintrade as lt

TICK, ROWS = 0.01, 60_000


def simulated_quotes(rng):
    lean = lt.simulate(lt.OU(0.05, 0.3), ROWS, rng=rng)
    moves = (rng.random(ROWS) < 0.1) * np.where(rng.random(ROWS) < 0.5 + 0.4 * np.tanh(lean), 1, -1)
    bid = TICK * (10_000 + np.append(0, moves.cumsum()[:-1]))
    sizes = {"bid_size": np.ceil(10 * np.exp(lean / 2)), "ask_size": np.ceil(10 * np.exp(-lean / 2))}
    return {"time": 10**18 + 50_000_000 * np.arange(ROWS), "bid": bid, "ask": bid + TICK} | sizes


def exchange(quotes, latency=1_000_000):
    """Return an hftbacktest of some quotes, in which each quote takes the last one's levels off the book."""
    events = np.zeros((len(quotes["time"]), 4), hft.event_dtype)
    events["exch_ts"] = events["local_ts"] = np.asarray(quotes["time"])[:, np.newaxis]
    events["ev"] = (
        hft.EXCH_EVENT | hft.LOCAL_EVENT | hft.DEPTH_EVENT | np.array([hft.BUY_EVENT, hft.SELL_EVENT] * 2)
    )
    for k, side in enumerate(("bid", "ask")):
        events["px"][:, k], events["px"][:, 2 + k] = np.roll(quotes[side], 1), quotes[side]
        events["qty"][:, 2 + k] = quotes[f"{side}_size"]
    moved = events["px"][:, :2] != events["px"][:, 2:]
    events = events[np.column_stack([moved, np.ones_like(moved)])]
    asset = hft.BacktestAsset().data([events]).linear_asset(1.0).tick_size(TICK).lot_size(1.0)
    asset = (
        asset.constant_order_latency(latency, latency).risk_adverse_queue_model().no_partial_fill_exchange()
    )
    return hft.HashMapMarketDepthBacktest([asset.trading_value_fee_model(0.0, 0.0)]), events


@numba.njit
def rest(market, fair_prices):
    """Keep one order at the best bid if the fair price is above the mid, and else at the best ask."""
    number = 0
    for fair in fair_prices:
        market.wait_next_feed(False, 10**9)
        market.clear_inactive_orders(0)
        depth, order = market.depth(0), market.orders(0).get(number)
        side = 1 if fair > (depth.best_bid + depth.best_ask) / 2 else -1
        price = depth.best_bid if side > 0 else depth.best_ask
        if order is not None:
            if order.cancellable and (order.side != side or abs(order.price - price) > TICK / 2):
                market.cancel(0, number, False)
        elif side * market.position(0) < 1:
            number += 1
            if side > 0:
                market.submit_buy_order(0, number, price, 1.0, hft.GTX, hft.LIMIT, False)
            else:
                market.submit_sell_order(0, number, price, 1.0, hft.GTX, hft.LIMIT, False)
    state, depth = market.state_values(0), market.depth(0)
    return state.num_trades, state.balance + state.position * (depth.best_bid + depth.best_ask) / 2


if __name__ == "__main__":
    quotes = simulated_quotes(np.random.default_rng(0))
    past, later = (
        {name: x[rows] for name, x in quotes.items()} for rows in (slice(ROWS // 2), slice(ROWS // 2, None))
    )
    trader, fair = lt.study_quotes(past).trader, []
    for quote in zip(
        *(later[x].tolist() for x in ("time", "bid", "ask", "bid_size", "ask_size")), strict=True
    ):
        trader.update(*quote)
        fair.append(trader.fair_price)
    other_side = later["bid"] + later["ask"] - np.array(fair)
    for name, prices in {
        "the side that fair_price favours": np.array(fair),
        "the other side": other_side,
    }.items():
        market, events = exchange(later)  # which reads the events in place
        fills, net = rest(market, prices)
        market.close()
        print(f"Resting on {name}: {fills} fills, and {net / fills / TICK:+.2f} ticks a fill")
