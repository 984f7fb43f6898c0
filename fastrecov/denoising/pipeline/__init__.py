"""The estimators that `denoise` runs on one tile, in units of σ. See docs/denoising.md."""
