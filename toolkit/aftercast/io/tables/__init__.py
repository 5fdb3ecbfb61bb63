"""CSV, Excel, Parquet and JSON tables, and pandas's DataFrames.

A table passes through four folders, and `read.py` leads it through them:

1. `split` finds the table in a file, and cuts it into cells.
2. `schema` says what each column is for, going by its header.
3. `parse` turns the cells into numbers, times and places.
4. `build` puts those together as fields.

`dialects.py` has the rules that hold only for one maker's tables, and `write` goes the other way.
"""
