"""CSV and Parquet, as people and spreadsheets write them."""
