"""`denoise`: from any array, through tiles of it, to `pipeline` and back."""
