"""Runs for ever. `source` is the public face, `chain` lists the `stages`, and they call the `kernels`."""

from cluttercast.synthesis.source import ClutterSource

__all__ = ["ClutterSource"]
