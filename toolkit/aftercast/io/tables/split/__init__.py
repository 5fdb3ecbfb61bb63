"""The first step: find the table in a file, and cut it into cells."""
