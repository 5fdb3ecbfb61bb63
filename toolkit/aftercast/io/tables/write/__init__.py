"""From a cube to the columns of a table, and from those to a file."""
