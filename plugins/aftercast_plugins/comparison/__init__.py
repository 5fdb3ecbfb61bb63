"""The comparison of whole chains, and its report."""
