"""Rigid shifts between the frames of a series: finding them, undoing them, and `combine`."""
