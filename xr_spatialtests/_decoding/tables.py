"""Take a pandas Series or DataFrame for a record along time."""

import pandas as pd
import xarray as xr


def _along_time(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table whose index is its time, which may have been its one column of dates."""
    if not isinstance(table.index, pd.MultiIndex):
        dated = [
            name
            for name, dtype in table.dtypes.items()
            if dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype)
        ]
        numbers_rows = table.index.name is None and isinstance(table.index, pd.RangeIndex)
        if len(dated) == 1 and table.index.dtype.kind in "iu" and table.index.name is None:
            table, numbers_rows = table.set_index(dated[0]), False
        # A long table, with a row for each place and time, repeats its dates.
        if table.index.is_unique and not (numbers_rows and table.index.start == 0):
            return table
    raise TypeError(
        "The DataFrame does not have one row for each time in its index. Convert it with "
        "table.set_index([...]).to_xarray(), naming the columns that place each value, such as "
        "'time', or 'row' and 'col'."
    )


def from_pandas(obj: pd.Series | pd.DataFrame) -> xr.DataArray | xr.Dataset:
    """Return a Series as a DataArray, and a DataFrame as a Dataset with a variable a column."""
    if isinstance(obj, pd.DataFrame):
        obj = _along_time(obj).rename(columns=str)
    return obj.to_xarray()
