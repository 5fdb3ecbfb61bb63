"""Predictive distributions, one family a file. These are array code and never import Iris."""

from typing import Literal

from aftercast.distributions.censored_gev import CensoredGEV
from aftercast.distributions.censored_logistic import CensoredLogistic
from aftercast.distributions.censored_normal import CensoredNormal
from aftercast.distributions.family import Family
from aftercast.distributions.log_normal import LogNormal
from aftercast.distributions.logistic import Logistic
from aftercast.distributions.normal import Normal
from aftercast.distributions.root_logistic import RootLogistic
from aftercast.distributions.truncated_logistic import TruncatedLogistic
from aftercast.distributions.truncated_normal import TruncatedNormal
from aftercast.distributions.two_sided import BoundedLogistic, BoundedNormal

# Those that EMOS fits.
FamilyName = Literal[
    "normal",
    "logistic",
    "truncated-normal",
    "truncated-logistic",
    "censored-normal",
    "censored-logistic",
    "censored-gev",
    "log-normal",
]
_ALL: tuple[type[Family], ...] = (
    Normal,
    Logistic,
    TruncatedNormal,
    TruncatedLogistic,
    CensoredNormal,
    CensoredLogistic,
    CensoredGEV,
    LogNormal,
)
FAMILIES = {family.name: family for family in _ALL}
# With those that are one of these, transformed or bounded.
ALL_FAMILIES = FAMILIES | {
    each.name: each for each in (RootLogistic, BoundedNormal, BoundedLogistic)
}

__all__ = ["ALL_FAMILIES", "FAMILIES", "Family", "FamilyName"]
