"""Price files, as vendors export them.

`unpack` finds out what a file is. `delimited`, `workbook` and `parquet` present it as a `Source`, whose
header `layout` locates. `columns` picks the columns, `numbers` and `dates` convert their cells, and `reader`
accounts for every row.
"""

from lintrade._extras import require

# Before the modules that import them, so that a missing one names the extra.
require("pandas", "data")
require("pyarrow", "data")

from lintrade._files.errors import PriceFileError  # noqa: E402
from lintrade._files.reader import PriceTable, read_prices, read_table  # noqa: E402

__all__ = ["PriceFileError", "PriceTable", "read_prices", "read_table"]
