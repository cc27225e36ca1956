"""Measures how fast this machine makes clutter, beside other ways of making samples."""

from cluttercast.bench.cases import Capacity, Row, capacity, survey

__all__ = ["Capacity", "Row", "capacity", "survey"]
