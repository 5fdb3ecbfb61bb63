"""The third step: turn cells into numbers, times and places."""
