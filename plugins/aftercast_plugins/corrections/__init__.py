"""Simple calibrations that keep a forecast's form: its bias, its climate, its reliability."""
