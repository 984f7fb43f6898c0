"""The loops of `denoise`: many small fits side by side, in single precision."""
