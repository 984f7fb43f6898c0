"""Using every axis of a movie, a spectrum image or a scan. `tile` has the steps in order."""
