"""Each asset's returns and volatility, as they were known on each row. Tables are (rows, assets)."""

from forms cimport LT_LANES, active_form, lt_form, lt_price_lanes, lt_rows, lt_strip
from records cimport FIELDS, PriceState, swap_layout
from tables cimport READ_EITHER_PRECISION, WRITE, Table, open_table, table_like
from tiles cimport Tile, read_tile, write_tile

from lintrade._kernels.rowwise cimport Step, padded

import numpy as np

cdef const lt_form *form = active_form()

cdef PriceState example
PRICE_STATE = np.asarray(<PriceState[:1]>&example).dtype

cdef enum:
    STRIP = 120  # assets that are taken side by side
    TILE = 2880  # values


cdef class Prices(Step):
    """Fills in each row's volatility (NaN until known), the return that ends on it, and its price's age.

    The `state` has a record for each asset, and starts as zeros.
    """

    cdef Table tables[4]
    cdef double *records
    cdef double *lanes
    cdef lt_rows tiles[4]
    cdef Py_ssize_t width, depth
    cdef bint relative

    def __init__(self, prices, bint relative, state, volatility, returns, ages):
        self.tables[0], self.relative = open_table(prices, READ_EITHER_PRECISION), relative
        self.rows, self.n = self.tables[0].rows, self.tables[0].columns
        self.owners += prices, volatility, returns, ages
        self.records = <double *>self.memory_of(state, self.n, sizeof(PriceState), True)
        self.lanes = self.doubles(padded(self.n) * FIELDS)
        self.width = min(padded(max(self.n, 1)), <Py_ssize_t>STRIP)
        self.depth = max(min(TILE // self.width // LT_LANES * LT_LANES, self.rows), 1)
        for k in range(4):
            self.tiles[k] = lt_rows(self.doubles(self.depth * self.width), self.width)
            if k:
                self.tables[k] = table_like(self.tables, self.owners[k], WRITE)

    cdef int work(self) except -1 nogil:
        cdef Py_ssize_t k, i
        cdef Tile tile = Tile(0, 0, 0, 0)
        swap_layout(form, self.records, self.lanes, self.n, True)
        while tile.column < self.n:
            tile.row, tile.columns = 0, min(self.width, self.n - tile.column)
            while tile.row < self.rows:
                tile.rows, i = min(self.depth, self.rows - tile.row), 0
                read_tile(form, self.tables, tile, self.tiles[0])
                while i < tile.columns:
                    form.track_prices(
                        <lt_price_lanes *>(self.lanes + (tile.column + i) * FIELDS), self.relative,
                        lt_strip(tile.rows, min(<Py_ssize_t>LT_LANES, tile.columns - i), self.width),
                        self.tiles[0].first + i, self.tiles[1].first + i, self.tiles[2].first + i,
                        self.tiles[3].first + i,
                    )
                    i += LT_LANES
                for k in range(1, 4):
                    write_tile(form, self.tables + k, tile, self.tiles[k])
                tile.row += tile.rows
            tile.column += self.width
        return 1

    cdef void commit(self) noexcept nogil:
        swap_layout(form, self.records, self.lanes, self.n, False)


def fill_forward(double[:, ::1] table not None):
    """Replace each NaN by the last value above it, if there is one, in place."""
    cdef Py_ssize_t asset, t
    cdef double above, value
    with nogil:
        for t in range(1, table.shape[0]):
            for asset in range(table.shape[1]):
                above, value = table[t - 1, asset], table[t, asset]
                table[t, asset] = value if value == value else above
