"""Detector trials: false-alarm and detection rates, with intervals that allow for clumping."""

from cluttercast.campaign.trials import Campaign, run_campaign

__all__ = ["Campaign", "run_campaign"]
