# The moves of a local search: one asset to its best position given the others, then two at once, and repairs
# of whatever is beyond a limit.


cdef Py_ssize_t insert_by_rank(Move *moves, Py_ssize_t count, Py_ssize_t most, Move move) noexcept nogil:
    """Add a move to a sorted list of the best `most`, and return its new length."""
    cdef Py_ssize_t place = min(count, most - 1)
    if count == most and move.rank <= moves[most - 1].rank:
        return count
    while place and moves[place - 1].rank < move.rank:
        moves[place] = moves[place - 1]
        place -= 1
    moves[place] = move
    return min(count + 1, most)


cdef class Descent(Candidate):
    cdef void start_calm_from_held(self) noexcept nogil:
        self.terms = self.at_prices()
        self.start_from_held()
        self.find_calm()

    cdef void answer_continuous(self) noexcept nogil:
        """Move each asset from what it holds to its best position, given the others' continuous ones."""
        cdef Py_ssize_t i, k, count
        self.x, self.continuous = self.continuous, self.x
        self.add_up()
        count = self.list_restless()
        self.x, self.continuous = self.continuous, self.x
        for k in range(count):
            i = self.restless[k]
            self.x[i] = self.best_move(i, self.pulls[i], False).position
            self.calm_at(i, self.pulls[i])
        self.add_up()

    cdef inline int neighbours(self, Py_ssize_t i, double target, double *out) noexcept nogil:
        """Write the positions that can be held on either side of `target`, and return how many."""
        cdef double lot = self.lot[i], old = self.terms.old[i], lots
        if lot == 0.0 or target == old:
            out[0] = target
            return 1
        lots = whole_below((target - old) / lot)
        out[0], out[1], out[2] = self.on_lot(i, lots), self.on_lot(i, lots + 1), 0.0
        return 2 + (out[0] < 0.0 < out[1])

    cdef inline Move best_move(self, Py_ssize_t i, double pull, bint limited) noexcept nogil:
        cdef Asset asset = self.asset(i)
        cdef Move move = Move(i, self.x[i], 0.0, 0.0)
        cdef double positions[4]
        cdef double target = respond(&asset, pull).position, now, gain
        cdef int k, count
        if target == self.x[i] == asset.old:
            return move
        count = self.neighbours(i, self.within_limits(i, target) if limited else target, positions)
        if self.x[i] != asset.old and asset.low <= asset.old <= asset.high:
            positions[count] = asset.old
            count += 1
        now = self.worth(i, pull, self.x[i])
        for k in range(count):
            if positions[k] != self.x[i]:
                gain = self.worth(i, pull, positions[k]) - now
                if gain > move.gain and not (limited and self.excess_after(i, positions[k], -1, 0.0) > 0.0):
                    move = Move(i, positions[k], gain, gain)
        return move

    cdef void find_calm(self) noexcept nogil:
        """Find the pulls within which each asset surely stays at what it holds, if that is where it is."""
        cdef lt_search search = lt_search(
            self.x, self.curvatures, self.lot, self.fee, self.fee_scale(), self.least_gain
        )
        form.find_calm(self.terms, &search, self.calm_low, self.calm_high)

    cdef inline void calm_at(self, Py_ssize_t i, double pull) noexcept nogil:
        """Note that an asset is at its best for this pull, so that a pull very near it needs no new look."""
        cdef double reach = 0.0 if self.thorough else sqrt(2 * self.curvatures[i] * self.least_gain)
        self.calm_low[i], self.calm_high[i] = pull - reach, pull + reach

    cdef Py_ssize_t list_restless(self) noexcept nogil:
        self.find_pulls()
        return form.list_outside(self.pulls, self.calm_low, self.calm_high, self.n, <size_t *>self.restless)

    cdef inline bint move_if_gaining(self, Py_ssize_t i, bint limited) noexcept nogil:
        cdef double pull = self.pull(i)
        cdef Move move = self.best_move(i, pull, limited)
        if move.gain > self.least_gain:
            self.move_to(i, move.position)
        if limited and self.thorough:  # the others' moves change the room that it has
            self.calm_low[i], self.calm_high[i] = INFINITY, -INFINITY
        else:
            self.calm_at(i, pull)
        return move.gain > self.least_gain

    cdef void descend(self, bint limited) noexcept nogil:
        """Make moves until none gains: within the limits, or else at their prices."""
        self.terms = &self.plain if limited else self.at_prices()
        self.find_calm()
        self.descend_from_calm(limited)

    cdef void descend_from_calm(self, bint limited) noexcept nogil:
        """Where few assets would move, each may crowd out the next, so the best goes first."""
        cdef Py_ssize_t i, k, count, ranked, _pass
        cdef double pull
        cdef bint moved
        cdef Move move
        for _pass in range(MOST_PASSES):
            count, moved = self.list_restless(), False
            if 1 < count <= FEW_MOVES or self.thorough:
                ranked = 0
                for k in range(count):
                    i = self.restless[k]
                    pull = self.pull(i)
                    move = self.best_move(i, pull, limited)
                    if move.gain > self.least_gain:
                        ranked = insert_by_rank(self.moves, ranked, self.n, move)
                    elif not self.thorough:
                        self.calm_at(i, pull)
                count = ranked
                for k in range(count):
                    self.restless[k] = self.moves[k].asset
            for k in range(count):
                moved |= self.move_if_gaining(self.restless[k], limited)
            if not (moved or (self.tries_pairs and self.move_a_pair(limited))):
                return

    cdef Py_ssize_t list_promising_moves(self) noexcept nogil:
        """List the small steps, and the returns to what is held, that lose least for their size."""
        cdef Py_ssize_t i, count = 0, most = THOROUGH_MOVES if self.thorough else QUICK_MOVES
        cdef lt_assets *in_use = self.terms
        cdef Asset asset
        cdef double positions[3]
        cdef double step, pull, now, rank
        cdef int k
        self.terms = self.at_prices()
        for i in range(self.n):
            asset = self.asset(i)
            step = self.lot[i]
            if self.x[i] == asset.old:  # no smaller step could pay its fee
                step = max(step, sqrt(2 * self.priced_scale * self.fee[i] * asset.softness))
            if asset.low == asset.high or (self.x[i] == asset.old and step == 0.0):
                continue
            positions[0], positions[1] = self.rounded(i, self.x[i] - step), self.rounded(i, self.x[i] + step)
            positions[2] = clipped(asset.old, asset.low, asset.high)
            pull = self.pull(i)
            now = self.worth(i, pull, self.x[i])
            for k in range(2 + (positions[2] != positions[0] and positions[2] != positions[1])):
                step = positions[k] - self.x[i]
                if asset.curvature * step * step <= self.least_gain:
                    continue
                rank = (self.worth(i, pull, positions[k]) - now) / (asset.curvature * step * step)
                count = insert_by_rank(self.shortlist, count, most, Move(i, positions[k], 0.0, rank))
        self.terms = in_use
        return count

    cdef bint move_a_pair(self, bint limited) noexcept nogil:
        cdef Py_ssize_t a, b, i, j, count = self.list_promising_moves()
        cdef Move *moves = self.shortlist
        cdef Move first = Move(-1, 0.0, 0.0, 0.0), second = first
        cdef double pull, gain, most = self.least_gain
        for a in range(count):
            i = moves[a].asset
            pull = self.pull(i)
            moves[a].gain = self.worth(i, pull, moves[a].position) - self.worth(i, pull, self.x[i])
            for b in range(a):
                j = moves[b].asset
                gain = moves[a].gain + moves[b].gain - self.covariance(i, j) * (
                    (moves[a].position - self.x[i]) * (moves[b].position - self.x[j])
                )
                if i != j and gain > most:
                    if not (limited and self.excess_after(i, moves[a].position, j, moves[b].position) > 0.0):
                        first, second, most = moves[a], moves[b], gain
        if first.asset >= 0:
            self.move_to(first.asset, first.position)
            self.move_to(second.asset, second.position)
            self.calm_high[first.asset] = self.calm_high[second.asset] = -INFINITY
        return first.asset >= 0

    cdef void repair(self) noexcept nogil:
        """Make the moves that lose least for the excess that they remove, while any helps."""
        cdef Py_ssize_t i, attempt, trading = 0
        cdef double excess
        cdef Move best, move
        self.terms = self.at_prices()
        for i in range(self.n):
            self.restless[trading] = i
            trading += self.x[i] != self.terms.old[i]
        # A quick search first asks only some of the assets that trade anyway, if there are enough of them.
        trading = 0 if self.thorough or trading < FEW_MOVES else trading
        for attempt in range(2 * self.n + 20):
            excess, best = self.excess(), Move(-1, 0.0, 0.0, -INFINITY)
            if excess == 0.0:
                return
            for i in range(min(trading, MANY_MOVES) if trading else self.n):
                move = self.best_repair(
                    self.restless[(i + attempt * MANY_MOVES) % trading] if trading else i,
                    excess,
                    partly=attempt < (6 if self.thorough else 2),
                )
                best = move if move.rank > best.rank else best
            if best.asset >= 0:
                self.move_to(best.asset, best.position)
            elif not trading:
                return
            if best.asset < 0 or attempt > FEW_MOVES:
                trading = 0

    cdef Move best_repair(self, Py_ssize_t i, double excess, bint partly) noexcept nogil:
        """Return an asset's best gain for the excess removed. `partly` lets assets share a large one."""
        cdef Move best = Move(-1, 0.0, 0.0, -INFINITY)
        cdef double positions[7]
        cdef double target = self.within_limits(i, self.x[i]), pull, now, removed, rank
        cdef int k, count
        if target == self.x[i]:
            return best
        count = self.neighbours(i, target, positions)
        if partly:
            count += self.neighbours(i, (2 * self.x[i] + target) / 3, positions + count)
        positions[count] = clipped(self.terms.old[i], self.terms.low[i], self.terms.high[i])
        pull = self.pull(i)
        now = self.worth(i, pull, self.x[i])
        for k in range(count + 1):
            removed = excess - self.excess_after(i, positions[k], -1, 0.0)
            if removed > 1e-6 * excess:
                rank = (self.worth(i, pull, positions[k]) - now) / removed
                if rank > best.rank:
                    best = Move(i, positions[k], 0.0, rank)
        return best

    cdef void polish(self) noexcept nogil:
        """Solve exactly for the fractional assets that trade, with all others where they are."""
        cdef Py_ssize_t i, free = 0
        cdef lt_assets *stated = &self.limiter.stated
        for i in range(self.n):
            self.saved_bounds[2 * i], self.saved_bounds[2 * i + 1] = stated.low[i], stated.high[i]
            if self.lot[i] == 0.0 and (self.x[i] != stated.old[i] or self.fee[i] == 0.0):
                free += 1
            else:
                stated.low[i] = stated.high[i] = self.x[i]
        if free > 0 and self.limiter.solve():
            self.optimiser.tidy(self.x)
            self.add_up()
        for i in range(self.n):
            stated.low[i], stated.high[i] = self.saved_bounds[2 * i], self.saved_bounds[2 * i + 1]
