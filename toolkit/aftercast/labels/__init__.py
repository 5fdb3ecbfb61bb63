"""What a Field is labelled with: points, times, quantities, forms and flags, and their matching."""
