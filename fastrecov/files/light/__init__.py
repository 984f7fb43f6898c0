"""What light microscopes write. Each is read by its own library, and written as OME-TIFF."""
