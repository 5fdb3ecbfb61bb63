"""Between stations and grids."""
