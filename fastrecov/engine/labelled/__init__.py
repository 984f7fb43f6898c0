"""Objects that carry labels, units or a mask with their samples. No library is imported here."""
