"""The last step: put the parsed columns together as fields."""
