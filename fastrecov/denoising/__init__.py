"""The automatic pipeline behind `denoise`."""
