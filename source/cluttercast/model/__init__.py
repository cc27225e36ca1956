"""Fitted once; pure mathematics: laws, correlation, Padé continuation, inversion and the fitted model."""

from cluttercast.model.fitted import ClutterModel
from cluttercast.model.fitting import fit_model

__all__ = ["ClutterModel", "fit_model"]
