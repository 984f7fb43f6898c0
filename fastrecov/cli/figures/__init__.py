"""What `--figure` draws. Matplotlib is imported only to draw."""
