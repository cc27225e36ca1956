"""Reads a recording for the first time: whether it is usable, and what the receiver did to it."""
