"""A picture of a scenario's echoes, as a radar's screen would show them."""

from cluttercast.picture.drawing import draw_picture
from cluttercast.picture.exposure import expose

__all__ = ["draw_picture", "expose"]
