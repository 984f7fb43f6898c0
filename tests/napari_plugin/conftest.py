"""These tests need a display, and what `make napari-test` installs."""

from importlib.util import find_spec

if not (find_spec("napari") and find_spec("pytestqt")):
    collect_ignore_glob = ["test_*.py"]
