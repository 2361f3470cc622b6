"""The single-period portfolio under linear costs, by Newton's method on the dual.

With covariance G + diag(d) and stiffness v = 2 aversion, give each asset the gain

    u = forecast - v G shadow - N prices

where `shadow` stands for the portfolio in the common risk and N holds the exposures to keep at zero. The
assets then separate, and the dual is convex and piecewise quadratic. At its minimum G shadow = G x and
N'x = 0. For a factor model G = F F', and the K prices v F'shadow replace the shadow. An exposure may instead
have a range. Its price is then zero inside the range, and a Newton step stops where a price reaches zero.

An asset with almost no variance of its own gets a proximal term, which is shrunk and recentred until it has
no effect. Convergence is always judged on the positions themselves.

Nothing here depends on the size of the problem's numbers. A forecast that fades, or a position that is being
closed, passes through every size down to zero, so no two such numbers are multiplied (see `full_step`), and
no row starts from the prices of a much larger one (see `solve`).
"""

cimport cython
from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite, isnan, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memchr, memcpy, memset

from columns cimport check_interrupt
from forms cimport active_form, lt_assets, lt_dust, lt_form, lt_rows, lt_search, lt_terms, lt_trial
from powers cimport balanced_trade, raised
from tables cimport READ, Table, cell, table_of

from lintrade._kernels.rowwise cimport Space, Stage, Step, flag, flush, is_number, padded, row_in, row_out

from lintrade._kernels.totals import Stop

cdef const lt_form *form = active_form()

include "cholesky.pxi"
include "portfolio_asset.pxi"
include "portfolio_terms.pxi"

cdef double FIRST_PROXIMAL = 1e-3, LAST_PROXIMAL = 1e-9  # as shares of an asset's variance
cdef int MOST_UPDATES = 256  # of the Newton matrix, before it is summed afresh
cdef double PINNED = 1e290  # a curvature that keeps a price where it is
cdef double LEAST_WARM_SHARE = 1e-4  # of the earlier rows' size, below which a row starts afresh
cdef double UNDERFLOW = 1e-300  # below this, a number has too few digits to be tested against its rounding


cdef inline double power_of_two_below(double x) noexcept nogil:
    """Return the largest power of two that is no more than x. Multiplying by it rounds nothing."""
    cdef uint64_t bits
    memcpy(&bits, &x, sizeof(double))
    bits &= 0x7FF0000000000000ULL
    memcpy(&x, &bits, sizeof(double))
    return x


@cython.final
cdef class Optimiser:
    """The solver of one row's problem, which starts from the prices that solved the row before.

    `basis` has a row for each factor and then each limited exposure. A whole `matrix` replaces the factors.
    """

    cdef const double[:, ::1] basis_view, matrix_view
    cdef double *basis  # with rows of `width` values
    cdef const double *matrix
    cdef Py_ssize_t n, width, factors, rows  # the assets, those with their padding, and the rows of the basis
    cdef double stiffness, power
    cdef bint proximal, has_impact, has_holding
    cdef lt_assets assets
    cdef size_t *free
    cdef Space space
    cdef double *unused
    # One value for each asset; a "step" is the change that the current Newton direction makes.
    cdef double *specific  # the stiffness times the variance that is this asset's alone
    cdef double *curvature  # that, with any proximal weight
    cdef double *inverse_size
    cdef double *x
    cdef double *slope
    cdef double *source  # which is the row before the basis
    cdef double *gain
    cdef double *gain_step
    cdef double *trial_gain
    cdef double *trial_x
    cdef double *trial_slope
    cdef double *centre
    cdef double *shadow
    cdef double *shadow_step
    cdef double *work
    cdef double *held  # this and the target are in the caller's units
    cdef double *target
    # The factors' part of the Newton matrix is kept from step to step, with the slopes that it is for.
    cdef lt_rows common, loadings
    cdef double *counted
    cdef int updates
    # One for each row of the basis.
    cdef double *weights  # which has one more before them, for the source
    cdef double *prices
    cdef double *price_step
    cdef double *gradient
    cdef double *ridge
    cdef double *reach  # the largest exposure of any asset, for each unit of its volatility
    cdef double *least  # this and the next are an exposure's range, which is zero by default
    cdef double *most
    cdef double *side  # which end of its range holds an exposure: -1, 1, or 0 for neither
    cdef double *small  # rows by rows
    cdef double *packed  # rows by n
    cdef double *large  # n by n, with `matrix`
    cdef double forecast_scale, scale  # in units of gain per volatility
    cdef double largest_scale  # since the last cold start
    # The direction is Newton's step divided by this, which is about as large as the gradient. The dual's
    # slope along the step itself would be the square of that, and underflow when the forecasts near 1e-154.
    cdef double full_step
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
        cdef Py_ssize_t i, k, n = specific.shape[0], rows = basis.shape[0]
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
        self.width = padded(n)
        self.allocate()
        for i in range(self.width):
            self.assets.size[i] = volatilities[i] if i < n else 1.0
            self.specific[i] = self.stiffness * (specific[i] if i < n else 1.0)
            self.inverse_size[i] = 1.0 / self.assets.size[i]
            self.proximal |= i < n and specific[i] < FIRST_PROXIMAL * volatilities[i] * volatilities[i]
        for k in range(rows):
            memcpy(self.basis + k * self.width, &basis[k, 0], n * sizeof(double))
        if factors:
            form.transpose(lt_rows(self.basis, self.width), self.loadings, factors, n)
        self.set_curvatures(FIRST_PROXIMAL)

    cdef int allocate(self) except -1:
        cdef Py_ssize_t n = self.width, rows = self.rows, factors = padded(self.factors)
        cdef Py_ssize_t large = self.n * self.n if self.matrix != NULL else 0
        cdef lt_assets *a = &self.assets
        self.space = Space()
        self.free = <size_t *>self.space.take(n * sizeof(size_t))
        self.unused = self.space.doubles(
            (29 + 2 * rows + factors) * n + factors * factors + large + (9 + rows) * rows + 1
        )
        a.n, a.old = n, self.cut(n)
        place_gains(a, self.cut(GAINS * n))
        a.low, a.high, a.size, a.softness = self.cut(n), self.cut(n), self.cut(n), self.cut(n)
        self.specific, self.curvature, self.inverse_size = self.cut(n), self.cut(n), self.cut(n)
        self.x, self.slope, self.gain, self.gain_step = self.cut(n), self.cut(n), self.cut(n), self.cut(n)
        self.trial_x, self.trial_slope, self.trial_gain = self.cut(n), self.cut(n), self.cut(n)
        self.centre, self.shadow, self.shadow_step = self.cut(n), self.cut(n), self.cut(n)
        self.held, self.target, self.work, self.counted = self.cut(n), self.cut(n), self.cut(n), self.cut(n)
        self.source = self.cut((1 + rows) * n)
        self.basis, self.packed = self.source + n, self.cut(rows * n)
        self.loadings = lt_rows(self.cut(n * factors), factors)
        self.common = lt_rows(self.cut(factors * factors), factors)
        self.prices, self.price_step, self.weights = self.cut(rows), self.cut(rows), self.cut(rows + 1)
        self.gradient, self.ridge, self.reach = self.cut(rows), self.cut(rows), self.cut(rows)
        self.least, self.most, self.side = self.cut(rows), self.cut(rows), self.cut(rows)
        self.small, self.large = self.cut(rows * rows), self.cut(large)
        return 0

    cdef double *cut(self, Py_ssize_t count) noexcept:
        self.unused += count
        return self.unused - count

    cdef void set_curvatures(self, double proximal) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.width):
            self.curvature[i] = self.specific[i]
            if self.proximal:
                self.curvature[i] = max(self.specific[i], proximal * self.stiffness * self.assets.size[i]**2)
            self.assets.softness[i] = 1.0 / self.curvature[i]

    cdef void find_ridges(self) noexcept nogil:
        """Find each exposure's reach, and a curvature below any asset's for when no asset can move it."""
        cdef Py_ssize_t i, k
        cdef double least, reach
        for k in range(self.factors, self.rows):
            least = INFINITY
            for i in range(self.n):
                reach = fabs(self.basis[k * self.width + i]) * self.inverse_size[i]
                least = min(least, reach if reach > 0.0 else INFINITY)
            self.reach[k] = form.largest_product(self.basis + k * self.width, self.inverse_size, self.width)
            self.ridge[k] = 1e-10 * max(least * least, 1e-100) / self.stiffness if least < INFINITY else 1.0

    cdef bint load(self, const lt_terms *row) noexcept nogil:
        """Take one row's terms and the holdings, and say whether they are valid."""
        cdef Py_ssize_t i, k
        cdef const double *given
        cdef double *exposure
        for k in range(self.factors, self.rows):
            given, exposure = &self.basis_view[k, 0], self.basis + k * self.width
            for i in range(self.n):
                exposure[i] = given[i] / row.units[i]
        self.find_ridges()
        self.power, self.assets.has_holding = row.exponent - 1, self.has_holding
        return form.take_terms(&self.assets, row, self.held)

    cdef bint solve(self, bint cold) noexcept nogil:
        """Solve the row that is loaded, and say whether that succeeded. A `cold` start forgets earlier rows.

        The gains keep the rounding errors of the prices that they start from. On a row that is far smaller
        than earlier ones, such as one with no forecast and no position, those errors would be traded on.
        """
        cdef Py_ssize_t k
        cdef double least = LEAST_WARM_SHARE * self.largest_scale
        self.forecast_scale = form.largest_product(self.assets.forecast, self.inverse_size, self.width)
        if cold or (self.forecast_scale < least and self.stiffness * self.held_risk() < least):
            self.largest_scale = 0.0
            for k in range(self.rows):
                self.prices[k] = 0.0
            for k in range(self.factors):
                self.prices[k] = self.stiffness * inner(self.basis + k * self.width, self.assets.old, self.n)
            memcpy(self.shadow, self.assets.old, self.width * sizeof(double))
            if self.matrix != NULL:
                self.sweep_shadow()
            self.updates = MOST_UPDATES
        if self.proximal:
            return self.descend_by_proximal_steps()
        memcpy(self.source, self.assets.forecast, self.width * sizeof(double))
        return self.descend()

    cdef inline double held_risk(self) noexcept nogil:
        """Return the sum of the volatilities of the positions that are held."""
        return form.weighted_size(self.assets.size, self.assets.old, self.width)

    cdef bint descend_by_proximal_steps(self) noexcept nogil:
        cdef Py_ssize_t i, _round
        cdef double level = FIRST_PROXIMAL, pull, weight, last_pull = INFINITY
        cdef int stalled = 0
        memcpy(self.centre, self.assets.old, self.width * sizeof(double))
        for _round in range(300):
            self.set_curvatures(level)
            for i in range(self.n):
                weight = self.curvature[i] - self.specific[i]
                self.source[i] = self.assets.forecast[i] + weight * self.centre[i]
            if not self.descend():
                return False
            pull = 0.0
            for i in range(self.n):
                weight = (self.curvature[i] - self.specific[i]) / self.assets.size[i]
                pull = max(pull, weight * fabs(self.x[i] - self.centre[i]))
                self.centre[i] = self.x[i]
            if pull <= 1e-13 * self.forecast_scale + 1e-17 * self.scale + UNDERFLOW:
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
        cdef const double *size = self.assets.size
        cdef double gain
        cdef Asset asset
        for _round in range(8):
            for i in range(n):
                asset = asset_of(&self.assets, i, self.power, self.stiffness * size[i] * size[i])
                asset.softness = 1.0 / asset.curvature
                gain = asset.forecast - self.stiffness * inner(self.matrix + i * n, self.shadow, n)
                self.shadow[i] = respond(&asset, gain + asset.curvature * self.shadow[i]).position

    cdef void respond_to(self, const double *gain, double *x, double *slope) noexcept nogil:
        cdef Py_ssize_t i
        cdef Asset asset
        cdef Response response
        form.respond(&self.assets, gain, x, slope)
        for i in range(self.n if self.has_impact else 0):
            if self.assets.impact[i] > 0.0 and (x[i] != self.assets.old[i] or slope[i] > 0.0):
                asset = asset_of(&self.assets, i, self.power, self.curvature[i])
                response = respond_with_impact(&asset, gain[i])
                x[i], slope[i] = response.position, response.slope

    cdef void less_prices(self, double *out, const double *prices, bint of_source) noexcept nogil:
        """Write what the rows of the basis take off each gain at these prices, added to the source or not."""
        cdef Py_ssize_t k, skipped = not of_source
        self.weights[0] = 1.0
        for k in range(self.rows):
            self.weights[1 + k] = -prices[k]
        form.combine_rows(
            out, lt_rows(self.source + skipped * self.width, self.width), self.width, self.weights + skipped,
            1 + self.rows - skipped,
        )

    cdef bint descend(self) noexcept nogil:
        """Without factors or exposures this is one clip, and without costs or bounds one linear solve."""
        cdef Py_ssize_t i, iteration, n = self.n
        self.less_prices(self.gain, self.prices, True)
        for i in range(n if self.matrix != NULL else 0):
            self.gain[i] -= self.common_gain(i, self.shadow)
        self.respond_to(self.gain, self.x, self.slope)
        for iteration in range(200 + 4 * (n if self.matrix != NULL else self.rows)):
            # Assets that cannot move may be left with the dust of an earlier step's exposures.
            if self.converged(1e-14 if iteration < 50 else 1e-10):
                self.largest_scale = max(self.largest_scale, self.scale)
                return True
            self.find_direction()
            if not self.advance():
                return False
        return False

    cdef bint converged(self, double neutrality) noexcept nogil:
        """Find the gradient in the prices, and say whether it is within a few roundings of each sum."""
        cdef Py_ssize_t i, k, n = self.n
        cdef double total = form.weighted_size(self.assets.size, self.x, self.width), error = 0.0, allowed
        cdef double unit = 0.1 * self.forecast_scale / self.stiffness
        cdef double *sizes = self.trial_x
        cdef double imbalance = 0.0
        if self.has_impact:  # a position is then what was held plus a trade, and has the rounding of both
            total += self.held_risk()
        self.scale = self.forecast_scale + self.stiffness * total
        for k in range(self.rows):
            self.gradient[k] = -form.dot(self.basis + k * self.width, self.x, self.width)
        for k in range(self.factors):
            self.gradient[k] += self.prices[k] / self.stiffness
            error = max(error, self.stiffness * fabs(self.gradient[k]))
        if self.matrix != NULL:
            for i in range(n):
                self.work[i] = self.x[i] - self.shadow[i]
            for i in range(n):
                error = max(error, fabs(self.common_gain(i, self.work)) * self.inverse_size[i])
        for i in range(self.width if self.rows > self.factors else 0):
            allowed = fabs(self.assets.old[i]) + unit * self.inverse_size[i]
            sizes[i] = fabs(self.x[i]) + min(self.slope[i] * 1e300, 1.0) * allowed
        for k in range(self.factors, self.rows):
            self.aim_at_range(k)
            allowed = form.weighted_size(self.basis + k * self.width, sizes, self.width)
            if fabs(self.gradient[k]) <= neutrality * allowed + UNDERFLOW:
                self.gradient[k] = 0.0  # or the ridge would turn rounding into a long step
            imbalance += fabs(self.gradient[k])
        self.full_step = power_of_two_below(max(error, self.stiffness * imbalance, UNDERFLOW))
        allowed = 1e-13 * self.forecast_scale + 4e-15 * self.scale + UNDERFLOW
        return imbalance == 0.0 and isfinite(total) and error <= allowed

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
        return self.stiffness * whole - self.specific[i] * portfolio[i]

    cdef Py_ssize_t list_free(self) noexcept nogil:
        cdef Py_ssize_t i, count = 0
        for i in range(self.n):
            self.free[count] = i
            count += self.slope[i] > 0.0
        return count

    cdef void update_common(self) noexcept nogil:
        """Bring F' diag(slope) F up to date, by the assets that have entered or left their band."""
        cdef Py_ssize_t j, count
        self.updates += 1
        # Proximal slopes differ by many orders of magnitude, and would not cancel.
        if self.updates > MOST_UPDATES or self.proximal or self.has_impact:
            memset(self.common.first, 0, self.common.stride**2 * sizeof(double))
            memset(self.counted, 0, self.width * sizeof(double))
            self.updates = 0
        count = form.list_outside(self.slope, self.counted, self.counted, self.width, self.free)
        for j in range(count):
            self.work[j] = self.slope[self.free[j]] - self.counted[self.free[j]]
        form.add_squares(self.common, self.loadings, self.factors, self.free, self.work, count)
        memcpy(self.counted, self.slope, self.width * sizeof(double))

    cdef void direction_by_factors(self) noexcept nogil:
        cdef Py_ssize_t i, j, k, rows = self.rows, width = self.width
        cdef Py_ssize_t kept = self.factors if self.factors > 2 else 0  # fewer are quicker to sum afresh
        cdef double *row
        if kept:
            self.update_common()
        for k in range(rows):
            row = self.small + k * rows
            if k < kept:
                memcpy(row, self.common.first + k * self.common.stride, (k + 1) * sizeof(double))
            else:
                for i in range(width):
                    self.work[i] = self.basis[k * width + i] * self.slope[i]
                for j in range(k + 1):
                    row[j] = form.dot(self.work, self.basis + j * width, width)
            if k < self.factors:
                row[k] += 1.0 / self.stiffness
            else:
                row[k] = (1.0 + 1e-12) * row[k] + self.ridge_of(k)
            self.price_step[k] = -self.gradient[k] / self.full_step
        factorise(self.small, rows, rows)
        substitute(self.small, rows, rows, self.price_step)
        self.less_prices(self.gain_step, self.price_step, False)
        self.descent = inner(self.gradient, self.price_step, rows)
        self.bend = inner(self.price_step, self.price_step, self.factors) / self.stiffness

    cdef void direction_by_matrix(self) noexcept nogil:
        """Find the direction: a fixed asset's shadow goes to its position, the others solve a system."""
        cdef Py_ssize_t i, j, k, n = self.n, rows = self.rows, count = self.list_free()
        cdef double *side = self.trial_x
        cdef double *step = self.shadow_step
        cdef double exposure, stretch = 1.0 / self.full_step
        for i in range(n):
            step[i] = 0.0 if self.slope[i] > 0.0 else stretch * self.work[i]  # work is x - shadow
        for j in range(count):
            i = self.free[j]
            for k in range(j + 1):
                self.large[j * count + k] = self.stiffness * self.matrix[i * n + self.free[k]]
            self.large[j * count + j] += 1.0 / self.slope[i] - self.specific[i]
            side[j] = stretch * self.work[i] / self.slope[i] - self.common_gain(i, step)
        factorise(self.large, count, count)
        substitute(self.large, count, count, side)
        for k in range(rows):
            self.price_step[k] = -stretch * self.gradient[k]
            for j in range(count):
                exposure = self.basis[k * self.width + self.free[j]]
                self.packed[k * n + j] = self.trial_slope[j] = exposure
                self.price_step[k] += exposure * (side[j] - stretch * self.work[self.free[j]])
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
            form.add_multiple(self.gain_step, self.basis + k * self.width, n, -self.price_step[k])

    cdef double try_length(self, double length, double *curve) noexcept nogil:
        """Return the dual's slope that far along the direction, and write its curvature."""
        cdef Py_ssize_t k
        cdef double largest_gain = self.scale
        # To move a position, an exposure's price must match its cost, however small the forecasts are.
        for k in range(self.factors, self.rows):
            largest_gain = max(largest_gain, fabs(self.prices[k]) * self.reach[k])
        cdef lt_trial trial = lt_trial(
            self.gain_step, self.x, self.slope, self.trial_slope, self.trial_x, length, 2e-15 * largest_gain
        )
        memcpy(self.trial_gain, self.gain, self.width * sizeof(double))
        form.add_multiple(self.trial_gain, self.gain_step, self.width, length)
        self.respond_to(self.trial_gain, self.trial_x, self.trial_slope)
        cdef double total = form.compare_trial(&self.assets, &trial, curve)
        curve[0] += self.bend
        return self.descent + length * self.bend + total

    cdef bint advance(self) noexcept nogil:
        """Move to near the dual's minimum along the direction, by Newton's method within a bracket."""
        cdef double length = min(self.full_step, self.longest), low = 0.0, high = INFINITY
        cdef double slope, curve, guess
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
            if high - low <= 1e-15 * low or low > 1e6 * self.full_step or attempt == 119:
                break
            guess = length - slope / curve
            if not low < guess < min(high, 16.0 * length):
                guess = 16.0 * low if high == INFINITY else (low + high) / 2 if low else high / 8
            length = min(guess, self.longest)
        form.add_multiple(self.prices, self.price_step, self.rows, length)
        if length == self.longest:
            self.prices[self.blocking] = 0.0
        if self.matrix != NULL:
            form.add_multiple(self.shadow, self.shadow_step, self.n, length)
        self.gain, self.trial_gain = self.trial_gain, self.gain
        self.x, self.trial_x = self.trial_x, self.x
        self.slope, self.trial_slope = self.trial_slope, self.slope
        return True

    cdef void tidy(self, double *out) noexcept nogil:
        """Write the solution without the rounding errors that an asset at its band's edge would trade."""
        cdef double largest = max(
            form.largest_product(self.assets.size, self.x, self.width),
            form.largest_product(self.assets.size, self.assets.old, self.width),
        )
        # An ill-conditioned problem magnifies rounding. That is allowed for if nothing else trades.
        cdef lt_dust dust = lt_dust(
            1e-11 * largest, 1e-13 * self.forecast_scale / self.stiffness, 1e-14 * self.scale, 1e-7 * largest
        )
        cdef bint trades = form.remove_dust(&self.assets, self.x, self.slope, &dust, self.work)
        memcpy(out, self.work if trades else self.assets.old, self.n * sizeof(double))


include "portfolio_limits.pxi"
include "portfolio_candidate.pxi"
include "portfolio_descent.pxi"
include "portfolio_search.pxi"
include "portfolio_desk.pxi"
include "portfolio_step.pxi"
