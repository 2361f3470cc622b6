"""Parquet files."""

import ast
import contextlib
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from lintrade._io.prices import names
from lintrade._io.prices.cells import Array, Cells, as_text
from lintrade._io.prices.errors import PriceFileError
from lintrade._io.prices.layout import SAMPLE_ROWS, Body, Layout, Types, cell
from lintrade._io.prices.unpack import check_size


class Parquet:
    """A Parquet file, as a `Source`."""

    usual_decimal: str | None = None

    def __init__(self, data: bytes) -> None:
        with _guarded():
            self._file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
            metadata = self._file.metadata
            # Runs of equal values take no room even before compression, so count a date and a price a row.
            check_size(16 * metadata.num_rows)
            check_size(sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups)))
            if not metadata.num_rows:
                raise PriceFileError("the file has no rows")
            head = next(self._file.iter_batches(SAMPLE_ROWS))
            sample = list(zip(*map(_sample, head.columns), strict=True))
        self._names = head.schema.names
        levels = [_levels(name) for name in self._names]
        rows = ([cell(parts, level) for parts in levels] for level in range(2))
        # Either level may be the one that has the fields, with the tickers in the other.
        header, *qualifiers = sorted(rows, key=names.known, reverse=True)
        self.layout = Layout(header, qualifiers, sample, 0, len(header), len(header))
        self.details: dict[str, str] = {}

    def read(self, types: Types) -> Body:
        with _guarded():
            table = self._file.read([self._names[position] for position in types])
            lines = np.arange(len(table), dtype=np.int64) + 1
            columns = {i: Cells(_plain(table[self._names[i]].combine_chunks()), lines) for i in types}
        return Body(columns, lines, len(lines))


@contextlib.contextmanager
def _guarded() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, KeyError, UnicodeDecodeError) as error:
        raise PriceFileError(f"the Parquet data is damaged or unsupported ({error})") from error


def _levels(name: str) -> list[str]:
    """Undo what pandas does to the names of an unnamed index and of columns with two levels."""
    if name.startswith("__index_level_"):
        return []
    if name.startswith("('"):
        with contextlib.suppress(ValueError, SyntaxError, TypeError):
            return [str(part) for part in ast.literal_eval(name)]
    return [name]


def _plain(values: Array) -> Array:
    kind = values.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_timestamp(kind):
        return values
    if pa.types.is_decimal(kind):
        # Through text, because the direct cast is not correctly rounded.
        return values.cast(pa.string()).cast(pa.float64())
    return as_text(values)


def _sample(values: Array) -> list[str]:
    if pa.types.is_timestamp(values.type):
        values = values.cast(pa.timestamp(values.type.unit))
    elif pa.types.is_floating(values.type):
        return ["" if value is None else repr(float(value)) for value in values.to_pylist()]
    try:
        return list(as_text(values).to_pylist())
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return [f"<{values.type}>"] * len(values)
