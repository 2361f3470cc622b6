"""The single-period portfolio under linear costs, by Newton's method on the dual.

With covariance G + diag(d) and stiffness v = 2 aversion, give each asset the gain

    u = forecast - v G shadow - N prices

where `shadow` stands for the portfolio in the common risk and N holds the exposures to keep at zero. The
assets then separate, and the dual is convex and piecewise quadratic. At its minimum G shadow = G x and
N'x = 0. For a factor model G = F F', and the K prices v F'shadow replace the shadow. An exposure may instead
have a range. Its price is then zero inside the range, and a Newton step stops where a price reaches zero.

An asset with almost no variance of its own gets a proximal term, which is shrunk and recentred until it has
no effect. Convergence is always judged on the positions themselves.
"""

from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.math cimport INFINITY, copysign, fabs, isfinite, isnan, sqrt
from libc.string cimport memcpy, memset

from columns cimport Column, check_interrupt, item
from forms cimport active_form, lt_form
from powers cimport balanced_trade, raised
from tables cimport Table, cell, row_of, table_of

from lintrade._kernels.totals import Stop

cdef const lt_form *form = active_form()

include "cholesky.pxi"
include "portfolio_asset.pxi"
include "portfolio_terms.pxi"

cdef double FIRST_PROXIMAL = 1e-3, LAST_PROXIMAL = 1e-9  # as shares of an asset's variance
cdef double PINNED = 1e290  # a curvature that keeps a price where it is


cdef class Optimiser:
    """The solver of one row's problem, which starts from the prices that solved the row before.

    `basis` has a row for each factor and then each limited exposure. A whole `matrix` replaces the factors.
    """

    cdef const double[:, ::1] basis_view, matrix_view
    cdef double *basis
    cdef const double *matrix
    cdef Py_ssize_t n, factors, rows  # rows of the basis
    cdef double stiffness
    cdef bint proximal
    cdef Asset *assets
    cdef Py_ssize_t *free
    cdef double *space
    cdef double *unused
    # One value for each asset; a "step" is the change that the current Newton direction makes.
    cdef double *x
    cdef double *slope
    cdef double *source
    cdef double *gain
    cdef double *gain_step
    cdef double *trial_x
    cdef double *trial_slope
    cdef double *centre
    cdef double *shadow
    cdef double *shadow_step
    cdef double *work
    cdef double *held  # this and the target are in the caller's units
    cdef double *target
    # One for each row of the basis.
    cdef double *prices
    cdef double *price_step
    cdef double *gradient
    cdef double *ridge
    cdef double *least  # this and the next are an exposure's range, which is zero by default
    cdef double *most
    cdef double *side  # which end of its range holds an exposure: -1, 1, or 0 for neither
    cdef double *small  # rows by rows
    cdef double *packed  # rows by n
    cdef double *large  # n by n, with `matrix`
    cdef double forecast_scale, scale  # in units of gain per volatility
    cdef double descent, bend  # along the direction: the dual's slope, and its curvature from G
    cdef double longest  # the length at which the price of the row `blocking` reaches zero
    cdef Py_ssize_t blocking

    def __cinit__(
        self,
        const double[:, ::1] basis not None,
        Py_ssize_t factors,
        const double[:, ::1] matrix,
        const double[:] specific not None,
        const double[:] volatilities not None,
        double aversion,
    ):
        cdef Py_ssize_t i, n = specific.shape[0], rows = basis.shape[0]
        cdef bint dense = matrix is not None
        if not (n and basis.shape[1] == volatilities.shape[0] == n) or not (
            0 <= factors <= (0 if dense else rows)
        ):
            raise ValueError("the parts of the covariance disagree in shape")
        if dense and not matrix.shape[0] == matrix.shape[1] == n:
            raise ValueError("the parts of the covariance disagree in shape")
        self.basis_view, self.matrix_view = basis, matrix
        self.matrix = &matrix[0, 0] if dense else NULL
        self.n, self.factors, self.rows, self.stiffness = n, factors, rows, 2 * aversion
        self.assets = <Asset *>PyMem_Calloc(n, sizeof(Asset))
        self.free = <Py_ssize_t *>PyMem_Calloc(n, sizeof(Py_ssize_t))
        self.space = <double *>PyMem_Calloc(
            (13 + 2 * rows + n * dense) * n + (7 + rows) * rows, sizeof(double)
        )
        if not (self.assets and self.free and self.space):
            raise MemoryError
        self.unused = self.space
        self.x, self.trial_x = self.cut(n), self.cut(n)
        self.slope, self.trial_slope = self.cut(n), self.cut(n)
        self.source, self.gain, self.gain_step, self.work = self.cut(n), self.cut(n), self.cut(n), self.cut(n)
        self.centre, self.shadow, self.shadow_step = self.cut(n), self.cut(n), self.cut(n)
        self.held, self.target = self.cut(n), self.cut(n)
        self.prices, self.price_step = self.cut(rows), self.cut(rows)
        self.gradient, self.ridge = self.cut(rows), self.cut(rows)
        self.least, self.most, self.side = self.cut(rows), self.cut(rows), self.cut(rows)
        self.small, self.packed = self.cut(rows * rows), self.cut(rows * n)
        self.large, self.basis = self.cut(n * n * dense), self.cut(rows * n)
        if rows:
            memcpy(self.basis, &basis[0, 0], rows * n * sizeof(double))
        for i in range(n):
            self.assets[i].size, self.assets[i].specific = volatilities[i], self.stiffness * specific[i]
            self.proximal |= specific[i] < FIRST_PROXIMAL * volatilities[i] * volatilities[i]

    cdef void find_ridges(self) noexcept nogil:
        """Give each exposure a curvature below any asset's, for when no free asset can move it."""
        cdef Py_ssize_t i, k
        cdef double least, reach
        for k in range(self.factors, self.rows):
            least = INFINITY
            for i in range(self.n):
                reach = fabs(self.basis[k * self.n + i]) / self.assets[i].size
                least = min(least, reach) if reach > 0.0 else least
            self.ridge[k] = 1e-10 * max(least * least, 1e-100) / self.stiffness if least < INFINITY else 1.0

    cdef double *cut(self, Py_ssize_t count) noexcept:
        self.unused += count
        return self.unused - count

    def __dealloc__(self):
        PyMem_Free(self.assets)
        PyMem_Free(self.free)
        PyMem_Free(self.space)

    cdef bint load(self, const Row *row, const double *held) noexcept nogil:
        """Take one row's terms and holdings, and say whether they are valid."""
        cdef Asset *asset
        cdef double unit
        cdef Py_ssize_t i, k
        cdef bint valid = True
        for i in range(self.n):
            asset, unit = self.assets + i, item(row.units, i)
            asset.old, asset.forecast = held[i] * unit, item(row.forecast, i)
            asset.buy, asset.sell = item(row.buy, i), item(row.sell, i)
            asset.short_cost, asset.long_cost = item(row.short_cost, i), item(row.long_cost, i)
            asset.low, asset.high = item(row.low, i) * unit, item(row.high, i) * unit
            asset.impact, asset.power = row.exponent * item(row.impact, i), row.exponent - 1
            for k in range(self.factors, self.rows):
                self.basis[k * self.n + i] = self.basis_view[k, i] / unit
            if isnan(asset.forecast):
                freeze(asset)
            valid &= is_valid(asset) & (isfinite(asset.old) != 0) & (unit > 0.0)
        self.find_ridges()
        return valid

    cdef void write_targets(self, const Row *row, const double *held, double *target) noexcept nogil:
        """Write the solution in the caller's units. An asset that does not trade keeps every bit."""
        cdef Py_ssize_t i
        cdef double position
        self.tidy(target)
        for i in range(self.n):
            if target[i] == self.assets[i].old:
                target[i] = held[i]
            else:
                position = max(target[i] / item(row.units, i), item(row.low, i))
                target[i] = min(position, item(row.high, i)) + 0.0

    cdef bint solve(self, bint cold) noexcept nogil:
        cdef Py_ssize_t i, k, _round
        cdef double level = FIRST_PROXIMAL, pull, weight, last_pull = INFINITY
        cdef int stalled = 0
        cdef Asset *asset
        self.forecast_scale = 0.0
        for i in range(self.n):
            asset = self.assets + i
            self.centre[i] = asset.old
            self.forecast_scale = max(self.forecast_scale, fabs(asset.forecast) / asset.size)
        if cold:
            for k in range(self.rows):
                self.prices[k] = 0.0
            for k in range(self.factors):
                self.prices[k] = self.stiffness * inner(self.basis + k * self.n, self.centre, self.n)
            for i in range(self.n):
                self.shadow[i] = self.centre[i]
            if self.matrix != NULL:
                self.sweep_shadow()
        for _round in range(300):
            for i in range(self.n):
                asset = self.assets + i
                asset.curvature = max(asset.specific, level * self.stiffness * asset.size * asset.size)
                asset.softness = 1.0 / asset.curvature
                self.source[i] = asset.forecast + (asset.curvature - asset.specific) * self.centre[i]
            if not self.descend():
                return False
            if not self.proximal:
                return True
            pull = 0.0
            for i in range(self.n):
                asset = self.assets + i
                weight = (asset.curvature - asset.specific) / asset.size
                pull = max(pull, weight * fabs(self.x[i] - self.centre[i]))
                self.centre[i] = self.x[i]
            if pull <= 1e-13 * self.forecast_scale + 1e-17 * self.scale:
                return True
            # A pull that stays the same is a gain without limit.
            stalled = stalled + 1 if level == LAST_PROXIMAL and pull > 0.999 * last_pull else 0
            if stalled > 10:
                break
            level, last_pull = max(0.03 * level, LAST_PROXIMAL), pull
        return False

    cdef void sweep_shadow(self) noexcept nogil:
        """Run a few rounds of coordinate descent. Each costs a tenth of a Newton step; they save several."""
        cdef Py_ssize_t i, _round, n = self.n
        cdef double gain
        cdef Asset *asset
        for _round in range(8):
            for i in range(n):
                asset = self.assets + i
                asset.curvature = self.stiffness * asset.size * asset.size
                asset.softness = 1.0 / asset.curvature
                gain = asset.forecast - self.stiffness * inner(self.matrix + i * n, self.shadow, n)
                self.shadow[i] = respond(asset, gain + asset.curvature * self.shadow[i]).position

    cdef bint descend(self) noexcept nogil:
        cdef Py_ssize_t i, k, iteration, n = self.n
        cdef Response response
        for i in range(n):
            self.gain[i] = self.source[i]
            if self.matrix != NULL:
                self.gain[i] -= self.common_gain(i, self.shadow)
        for k in range(self.rows):
            form.add_multiple(self.gain, self.basis + k * n, n, -self.prices[k])
        for i in range(n):
            response = respond(self.assets + i, self.gain[i])
            self.x[i], self.slope[i] = response.position, response.slope
        for iteration in range(200 + 4 * (n if self.matrix != NULL else self.rows)):
            # Assets that cannot move may be left with the dust of an earlier step's exposures.
            if self.converged(1e-14 if iteration < 50 else 1e-10):
                return True
            self.find_direction()
            if not self.advance():
                return False
        return False

    cdef bint converged(self, double neutrality) noexcept nogil:
        """Find the gradient in the prices, and say whether it is within a few roundings of each sum."""
        cdef Py_ssize_t i, k, n = self.n
        cdef double total = 0.0, error = 0.0, unit = self.forecast_scale / self.stiffness, allowed
        cdef bint done = True
        for i in range(n):
            total += self.assets[i].size * fabs(self.x[i])
        self.scale = self.forecast_scale + self.stiffness * total
        for k in range(self.rows):
            self.gradient[k] = -inner(self.basis + k * n, self.x, n)
        for k in range(self.factors):
            self.gradient[k] += self.prices[k] / self.stiffness
            error = max(error, self.stiffness * fabs(self.gradient[k]))
        if self.matrix != NULL:
            for i in range(n):
                self.work[i] = self.x[i] - self.shadow[i]
            for i in range(n):
                error = max(error, fabs(self.common_gain(i, self.work)) / self.assets[i].size)
        for k in range(self.factors, self.rows):
            self.aim_at_range(k)
            allowed = 0.0
            for i in range(n):
                allowed += fabs(self.basis[k * n + i]) * (
                    fabs(self.x[i])
                    + (self.slope[i] > 0.0) * (fabs(self.assets[i].old) + 0.1 * unit / self.assets[i].size)
                )
            if fabs(self.gradient[k]) <= neutrality * allowed:
                self.gradient[k] = 0.0  # or the ridge would turn rounding into a long step
            done &= self.gradient[k] == 0.0
        return done and isfinite(total) and error <= 1e-13 * self.forecast_scale + 4e-15 * self.scale + 1e-300

    cdef inline void aim_at_range(self, Py_ssize_t k) noexcept nogil:
        """Measure an exposure's gradient from the end of its range that holds it."""
        cdef double exposure = -self.gradient[k]
        if self.least[k] == self.most[k]:
            self.side[k] = 1.0
        elif self.prices[k] != 0.0:
            self.side[k] = copysign(1.0, self.prices[k])
        else:
            self.side[k] = (exposure > self.most[k]) - (exposure < self.least[k])
        if self.side[k] == 0.0:
            self.gradient[k] = 0.0
        else:
            self.gradient[k] += self.most[k] if self.side[k] > 0.0 else self.least[k]

    cdef inline double ridge_of(self, Py_ssize_t k) noexcept nogil:
        return self.ridge[k] if self.side[k] != 0.0 else PINNED

    cdef void find_direction(self) noexcept nogil:
        """Find the Newton direction. A price at zero that it would give the wrong sign stays at zero."""
        cdef Py_ssize_t k
        cdef bint settled = False
        while not settled:
            if self.matrix == NULL:
                self.direction_by_factors()
            else:
                self.direction_by_matrix()
            settled, self.longest = True, INFINITY
            for k in range(self.factors, self.rows):
                if self.side[k] == 0.0:
                    self.price_step[k] = 0.0
                elif self.least[k] < self.most[k] and self.price_step[k] * self.side[k] < 0.0:
                    if self.prices[k] == 0.0:
                        self.side[k], self.gradient[k], settled = 0.0, 0.0, False
                    elif -self.prices[k] / self.price_step[k] < self.longest:
                        self.longest, self.blocking = -self.prices[k] / self.price_step[k], k

    cdef inline double common_gain(self, Py_ssize_t i, const double *portfolio) noexcept nogil:
        """Return row i of v G portfolio."""
        cdef double whole = inner(self.matrix + i * self.n, portfolio, self.n)
        return self.stiffness * whole - self.assets[i].specific * portfolio[i]

    cdef Py_ssize_t list_free(self) noexcept nogil:
        cdef Py_ssize_t i, count = 0
        for i in range(self.n):
            self.free[count] = i
            count += self.slope[i] > 0.0
        return count

    cdef void direction_by_factors(self) noexcept nogil:
        cdef Py_ssize_t j, k, n = self.n, rows = self.rows, count = self.list_free()
        for j in range(count):
            self.work[j] = sqrt(self.slope[self.free[j]])
        for k in range(rows):
            for j in range(count):
                self.packed[k * n + j] = self.basis[k * n + self.free[j]] * self.work[j]
            for j in range(k + 1):
                self.small[k * rows + j] = inner(self.packed + k * n, self.packed + j * n, count)
            if k < self.factors:
                self.small[k * rows + k] += 1.0 / self.stiffness
            else:
                self.small[k * rows + k] = (1.0 + 1e-12) * self.small[k * rows + k] + self.ridge_of(k)
            self.price_step[k] = -self.gradient[k]
        factorise(self.small, rows, rows)
        substitute(self.small, rows, rows, self.price_step)
        memset(self.gain_step, 0, n * sizeof(double))
        for k in range(rows):
            form.add_multiple(self.gain_step, self.basis + k * n, n, -self.price_step[k])
        self.descent = inner(self.gradient, self.price_step, rows)
        self.bend = inner(self.price_step, self.price_step, self.factors) / self.stiffness

    cdef void direction_by_matrix(self) noexcept nogil:
        """Find the direction: a fixed asset's shadow goes to its position, the others solve a system."""
        cdef Py_ssize_t i, j, k, n = self.n, rows = self.rows, count = self.list_free()
        cdef double *side = self.trial_x
        cdef double *step = self.shadow_step
        cdef double exposure
        for i in range(n):
            step[i] = 0.0 if self.slope[i] > 0.0 else self.work[i]  # work is x - shadow
        for j in range(count):
            i = self.free[j]
            for k in range(j + 1):
                self.large[j * count + k] = self.stiffness * self.matrix[i * n + self.free[k]]
            self.large[j * count + j] += 1.0 / self.slope[i] - self.assets[i].specific
            side[j] = self.work[i] / self.slope[i] - self.common_gain(i, step)
        factorise(self.large, count, count)
        substitute(self.large, count, count, side)
        for k in range(rows):
            self.price_step[k] = -self.gradient[k]
            for j in range(count):
                exposure = self.basis[k * n + self.free[j]]
                self.packed[k * n + j] = self.trial_slope[j] = exposure
                self.price_step[k] += exposure * (side[j] - self.work[self.free[j]])
            substitute(self.large, count, count, self.packed + k * n)
            for j in range(k + 1):
                self.small[k * rows + j] = inner(self.trial_slope, self.packed + j * n, count)
            self.small[k * rows + k] = (1.0 + 1e-12) * self.small[k * rows + k] + self.ridge_of(k)
        factorise(self.small, rows, rows)
        substitute(self.small, rows, rows, self.price_step)
        for k in range(rows):
            form.add_multiple(side, self.packed + k * n, count, -self.price_step[k])
        for j in range(count):
            step[self.free[j]] = side[j]
        for i in range(n):
            self.gain_step[i] = -self.common_gain(i, step)
        self.descent = inner(self.gain_step, self.work, n) + inner(self.gradient, self.price_step, rows)
        self.bend = -inner(self.gain_step, step, n)
        for k in range(rows):
            form.add_multiple(self.gain_step, self.basis + k * n, n, -self.price_step[k])

    cdef double try_length(self, double length, double *curve) noexcept nogil:
        """Return the dual's slope that far along the direction, and write its curvature."""
        cdef Py_ssize_t i
        cdef double total = 0.0, change, straight, rounding = 2e-15 * self.scale
        cdef Response response
        cdef Asset *asset
        curve[0] = self.bend
        for i in range(self.n):
            asset, change = self.assets + i, length * self.gain_step[i]
            response = respond(asset, self.gain[i] + change)
            # Following the slope, where that agrees within rounding, resolves x beyond the gain's last bit.
            straight = min(max(self.x[i] + self.slope[i] * change, asset.low), asset.high)
            if (response.slope > 0.0) & (
                fabs(straight - response.position) <= response.slope * rounding * asset.size
            ):
                response.position = straight
            self.trial_x[i], self.trial_slope[i] = response.position, response.slope
            total += self.gain_step[i] * (response.position - self.x[i])
            curve[0] += self.gain_step[i] * self.gain_step[i] * response.slope
        return self.descent + length * self.bend + total

    cdef bint advance(self) noexcept nogil:
        """Move to near the dual's minimum along the direction, by Newton's method within a bracket."""
        cdef double length = min(1.0, self.longest), low = 0.0, high = INFINITY, slope, curve, guess
        cdef int attempt
        for attempt in range(120):
            slope = self.try_length(length, &curve)
            if not isfinite(slope):
                return False
            if self.descent >= 0.0 or 0.1 * self.descent <= slope <= -1e-3 * self.descent:
                break
            if slope < 0.0 and length == self.longest:
                break
            low, high = (length, high) if slope < 0.0 else (low, length)
            if high - low <= 1e-15 * low or low > 1e6 or attempt == 119:
                break
            guess = length - slope / curve
            if not low < guess < min(high, 16.0 * length):
                guess = 16.0 * low if high == INFINITY else (low + high) / 2 if low else high / 8
            length = min(guess, self.longest)
        form.add_multiple(self.gain, self.gain_step, self.n, length)
        form.add_multiple(self.prices, self.price_step, self.rows, length)
        if length == self.longest:
            self.prices[self.blocking] = 0.0
        if self.matrix != NULL:
            form.add_multiple(self.shadow, self.shadow_step, self.n, length)
        self.x, self.trial_x = self.trial_x, self.x
        self.slope, self.trial_slope = self.trial_slope, self.slope
        return True

    cdef void tidy(self, double *out) noexcept nogil:
        """Write the solution without the rounding errors that an asset at its band's edge would trade."""
        cdef Py_ssize_t i
        cdef double largest = 0.0, unit = self.forecast_scale / self.stiffness, dust, trade
        cdef bint only_rounding = True
        cdef Asset *asset
        for i in range(self.n):
            asset = self.assets + i
            largest = max(largest, asset.size * max(fabs(self.x[i]), fabs(asset.old)))
        for i in range(self.n):
            asset = self.assets + i
            # An ill-conditioned problem magnifies rounding. That is allowed for if nothing else trades.
            trade = asset.size * fabs(self.x[i] - asset.old)
            dust = 1e-11 * largest + (self.slope[i] > 0.0) * 1e-13 * unit
            only_rounding &= asset.low <= asset.old <= asset.high and trade <= dust + min(
                1e-14 * self.scale * asset.softness * asset.size * asset.size, 1e-7 * largest
            )
            if trade <= dust and asset.low <= asset.old <= asset.high:
                out[i] = asset.old
            elif asset.size * fabs(self.x[i]) <= dust and asset.low <= 0.0 <= asset.high:
                out[i] = 0.0
            else:
                out[i] = self.x[i]
        for i in range(self.n if only_rounding else 0):
            out[i] = self.assets[i].old


include "portfolio_limits.pxi"
include "portfolio_candidate.pxi"
include "portfolio_descent.pxi"
include "portfolio_search.pxi"
include "portfolio_desk.pxi"
include "portfolio_step.pxi"
