"""No failure leaves less than there was."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from fastrecov.files import atomic
from fastrecov.files.document import FileError


def write(path, kind, text):
    if kind == "store":
        path.mkdir()
    (path / "zarr.json" if kind == "store" else path).write_text(text)
    return path


def replace(target, kind):
    with atomic.draft(target, overwrite=True) as partial:
        write(partial, kind, "new")


def texts(folder):
    return [path.read_text() for path in folder.rglob("*") if path.is_file()]


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize("old", ["file", "store"])
@pytest.mark.parametrize("new", ["file", "store"])
def test_the_old_output_survives_a_rename_that_fails(tmp_path, monkeypatch, old, new):
    target = write(tmp_path / "a", old, "old")
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", failing(errno.EACCES))
        with pytest.raises(PermissionError):
            replace(target, new)
    assert (list(tmp_path.iterdir()), texts(tmp_path)) == ([target], ["old"])
    replace(target, new)
    assert (list(tmp_path.iterdir()), texts(tmp_path)) == ([target], ["new"])


def test_the_next_run_restores_a_store_that_a_kill_left_aside(tmp_path, monkeypatch):
    (live := tmp_path / "live").mkdir()
    killed = tmp_path / "killed"
    monkeypatch.setattr(Path, "replace", lambda *_: shutil.copytree(live, killed))
    replace(write(live / "a", "store", "old"), "store")
    assert not (killed / "a").exists()
    atomic.discard_stale_drafts([killed / "a"])
    assert (list(killed.iterdir()), texts(killed)) == ([killed / "a"], ["old"])


def test_a_store_that_cannot_be_put_back_is_kept_and_located(tmp_path, monkeypatch):
    def lose_the_mount(*_):
        monkeypatch.setattr(Path, "rename", failing(errno.EIO))
        failing(errno.EIO)()

    monkeypatch.setattr(Path, "replace", lose_the_mount)
    with pytest.raises(FileError, match="move it back"):
        replace(write(tmp_path / "a", "store", "old"), "store")
    assert "old" in texts(tmp_path)


def test_fsync_may_be_missing_but_may_not_fail(tmp_path, monkeypatch):
    target = write(tmp_path / "a", "file", "old")
    monkeypatch.setattr(os, "fsync", failing(errno.ENOSPC))
    with pytest.raises(OSError, match="space"):
        replace(target, "file")
    assert texts(tmp_path) == ["old"]
    monkeypatch.setattr(os, "fsync", failing(errno.EINVAL))
    replace(target, "file")
    assert texts(tmp_path) == ["new"]


def test_a_second_run_leaves_the_draft_of_the_first_alone(tmp_path):
    target = tmp_path / "a.zarr"
    second = "import sys, pathlib; from fastrecov.files import atomic;"
    second += "atomic.discard_stale_drafts([pathlib.Path(sys.argv[1])])"
    with atomic.draft(target, overwrite=False) as partial:
        write(partial, "store", "first")
        subprocess.run([sys.executable, "-c", second, target], check=True)
        atomic.discard_stale_drafts([target])
    assert (list(tmp_path.iterdir()), texts(tmp_path)) == ([target], ["first"])


def test_without_locks_a_draft_is_written_and_none_is_taken_for_stale(tmp_path, monkeypatch):
    monkeypatch.setattr("fcntl.flock", failing(errno.ENOLCK))
    with atomic.draft(tmp_path / "a", overwrite=False) as partial:
        other = shutil.copytree(partial.parent, partial.parent.with_suffix(".other"))
        write(partial, "file", "new")
    atomic.discard_stale_drafts([tmp_path / "a"])
    assert sorted(tmp_path.iterdir()) == [other, tmp_path / "a"]


def test_a_draft_that_was_removed_and_made_again_is_not_published(tmp_path):
    def lose_the_first_half():
        with atomic.draft(tmp_path / "a", overwrite=False) as partial:
            shutil.rmtree(partial.parent)
            partial.parent.mkdir()
            write(partial, "store", "the second half")

    with pytest.raises(FileError, match="another program removed"):
        lose_the_first_half()
    assert not list(tmp_path.iterdir())
