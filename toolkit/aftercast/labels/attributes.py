"""Every `aftercast_*` attribute that a cube, a coordinate or a file can carry.

The manual's table is made from this list. A stored attribute is part of the file formats, so its
name and meaning never change.
"""

from dataclasses import dataclass
from typing import Literal

PREFIX = "aftercast_"
Holder = Literal["forecast", "observations", "model", "score", "coordinate", "group"]


@dataclass(frozen=True)
class Attribute:
    """This describes one attribute, for the manual and for the writers of files."""

    holders: tuple[Holder, ...]
    meaning: str
    is_stored: bool


ATTRIBUTES: dict[str, Attribute] = {}


def _declare(name: str, holders: tuple[Holder, ...], meaning: str, is_stored: bool = True) -> str:
    ATTRIBUTES[PREFIX + name] = Attribute(holders, meaning, is_stored)
    return PREFIX + name


def is_stored(name: str) -> bool:
    """Say whether an attribute of this name belongs in a file. Other programs' all do."""
    return name not in ATTRIBUTES or ATTRIBUTES[name].is_stored


# Forecasts and observations

CALIBRATED = _declare("calibrated", ("forecast",), "The method that calibrated it.")
UNCALIBRATED = _declare("uncalibrated", ("forecast",), "Why calibration passed it through raw.")
RAFT_ADJUSTED = _declare("raft_adjusted", ("forecast",), "RAFT has adjusted it.")
RAW_MEMBERS = _declare(
    "raw_members", ("forecast",), "How many members it was made from: the default size of a sample."
)
SAMPLING = _declare(
    "sampling", ("forecast",), "How its members were taken. Only `random` ones are independent."
)
NON_NEGATIVE = _declare("non_negative", ("forecast",), "Its values cannot be below zero.")
LIMITS = _declare(
    "limits", ("forecast",), "Its least and greatest possible value, and their units."
)
AREA_SIZE = _declare(
    "area_size", ("forecast", "model"), "Each place is a square of this many grid points a side."
)
MASKED = _declare("masked", ("forecast", "model"), "It was calibrated, or trained, within a mask.")
OBSERVED_SAMPLES = _declare(
    "observed_samples", ("observations",), "There are several values for each time and place."
)
IN_FORECAST_UNITS = _declare(
    "in_forecast_units", ("observations",), "They state no units, and mean the forecast's."
)
TOLERANCE = _declare(
    "tolerance", ("observations", "model"), "How far from a forecast's time a report may lie."
)
ORIGIN = _declare(
    "origin",
    ("forecast", "observations"),
    "The column and the tables that it was read from, and whether their times had a zone.",
    is_stored=False,
)

# Models and scores

CONTENT = _declare("content", ("model", "score"), "What kind of model or result it is.")
VERSION = _declare("format_version", ("model", "score"), "The version of that kind's format.")
CHECKSUM = _declare("checksum", ("model",), "JSON: the shape and CRC-32 of each part of the file.")
METHOD = _declare("method", ("model",), "The method that trained it, and that applies it.")
TRAINED_FROM = _declare("trained_from", ("model",), "The first run of its training.")
TRAINED_UNTIL = _declare("trained_until", ("model",), "The last observation of its training.")
SEASON = _declare(
    "season", ("model",), "Its time of year, and how far from that its training went, in seconds."
)
BOUNDS = _declare("bounds", ("model",), "The least and greatest value that it may forecast.")
BY_HOUR = _declare("by_hour", ("model",), "It also serves the runs and leads of the same hour.")
READ_ON_DEMAND = _declare(
    "read_on_demand", ("model",), "Its rows are read from the file only as they are needed."
)
TIDIED = _declare("tidied", ("model",), "IMPROVER has already tidied these reliability tables.")
CHOICE = _declare(
    "choice", ("model", "forecast"), "A sentence on what validation chose, for people to read."
)
SELECTION = _declare(
    "selection",
    ("model", "forecast"),
    "JSON: the `candidate`, `family` and `recent_errors` that were chosen, and all the `scores`.",
)
SUMMARY = _declare("summary", ("model",), "JSON: the table that `train` and `inspect` print.")
BUNDLE = _declare("bundle", ("model",), "All the variables of its file make up one model.")
LAYOUT = _declare(
    "layout",
    ("model",),
    "JSON: where each named variable lies in the cube's bytes. Files have the variables instead.",
    is_stored=False,
)
PYTHON_OBJECTS = _declare(
    "python_objects",
    ("model",),
    "Fitted objects, such as a scikit-learn regressor. Such a model cannot be saved.",
    is_stored=False,
)
SCORE_NAME = _declare("score", ("score",), "Which score it is.")
COLUMNS = _declare("columns", ("score",), "The coordinate whose values head a printed table.")

# Parts of a cube or a file

ZONE = _declare("time_zone", ("coordinate", "model"), "The zone whose clock the runs follow.")
STORED_AS = _declare(
    "stored_as",
    ("coordinate",),
    "JSON: what its file said that a cube cannot hold, so that it is written back the same way.",
    is_stored=False,
)
OWNER = _declare("variable", ("group",), "The variable that our private NetCDF group describes.")
