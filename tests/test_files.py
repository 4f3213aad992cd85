"""A checkpoint goes where it was named, and its failure costs no result."""

import os
import stat

import pytest
from known import HIMMELBLAU, himmelblau

import mmjax


def saved(path, fun=himmelblau, **options):
    return mmjax.minimize(fun, HIMMELBLAU.bounds, max_evals=200, checkpoint=path, **options)


def test_a_function_that_changes_folder(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.chdir(tmp_path)
    result = saved("c", lambda x: os.chdir(scratch) or himmelblau(x), jit=False)
    assert not list(scratch.iterdir())
    assert saved(tmp_path / "c", pytest.fail, jit=False).fun == result.fun


@pytest.mark.parametrize("slow", [False, True])
def test_a_full_disk_costs_a_warning_and_no_result(slow, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    def fill(_):
        monkeypatch.setattr(os, "fsync", full)
        monkeypatch.setattr("mmjax.solve.saving.Saver.due", slow)

    with pytest.warns(RuntimeWarning, match="could not be written.*No space") as said:
        result = saved(tmp_path / "c", callback=fill)
    assert result.success and result.nfev == 200 and len(said) == 1 + slow
    assert [path.name for path in tmp_path.iterdir()] == ["c"]


@pytest.mark.skipif(os.name != "posix", reason="there are no modes")
def test_a_link_and_a_mode_are_kept(tmp_path):
    link, file = tmp_path / "link", tmp_path / "file"
    link.symlink_to("file")
    saved(link, callback=lambda _: True)
    file.chmod(0o600)
    before = file.read_bytes()
    saved(link)
    assert file.read_bytes() != before
    mmjax.AskTell(HIMMELBLAU.bounds).save(link)
    assert link.is_symlink() and stat.S_IMODE(file.stat().st_mode) == 0o600


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="there are no named pipes")
def test_a_pipe_or_a_folder_is_refused_at_once(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path in tmp_path / "pipe", tmp_path:
        with pytest.raises(OSError, match="not a regular file"):
            saved(path, pytest.fail)
