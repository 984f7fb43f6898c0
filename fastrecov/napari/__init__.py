"""The napari plug-in. It uses only the public API, and only napari imports it."""
