"""Tables as CSV files that a spreadsheet opens as they are meant."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(path: Path, tables: Iterable["pd.DataFrame"], columns: Sequence[str]) -> None:
    """Write tables one below the other. The byte order mark tells Excel that it is UTF-8."""
    with path.open("w", encoding="utf-8-sig", errors="backslashreplace", newline="") as file:
        for number, table in enumerate(tables):
            table = table.reindex(columns=columns)
            for name in table.select_dtypes(exclude=["number", "bool"]):
                table[name] = table[name].map(_as_text)
            table.to_csv(file, header=not number, index=False, float_format="%.9g")


def _as_text(cell: object) -> object:
    is_risky = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_risky else cell
