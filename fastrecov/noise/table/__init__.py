"""The table that every family of model is fitted to: patches, their spectra and residuals."""
