"""Stored signals and hypnograms."""
