"""The second step: say what each column is for, going by its header."""
