import pytest

from fastrecov.files import disk_array


@pytest.fixture(params=["in memory", "streamed"])
def either_storage(request, monkeypatch):
    if request.param == "streamed":
        monkeypatch.setattr(disk_array, "IN_MEMORY_BYTES", 0)
