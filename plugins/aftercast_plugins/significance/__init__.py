"""Skill against a reference, and whether it is more than chance."""
