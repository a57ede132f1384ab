"""Secrets in the wrong place, odd arrays and full disks."""

import sys
import traceback

import pytest

import ocdl


@pytest.mark.parametrize("url", ["s3://key:hunter2@bucket/x", "az://c/p?sv=1&sig=hunter2"])
def test_no_error_repeats_the_secret_of_a_url(url, model, crops):
    for call in (
        lambda: ocdl.train(url),
        lambda: ocdl.train(crops, out=url),
        lambda: ocdl.train(crops, test=url),
        lambda: ocdl.train(crops, filters=url),
        lambda: ocdl.train([url]),
        lambda: ocdl.load(url),
        lambda: model.save(url),
        lambda: model.encode(url),
        lambda: model.decode(url),
        lambda: model.encode(crops[0]).save(url),
    ):
        with pytest.raises((ValueError, OSError), match=r"\*\*\*|credentials go") as raised:
            call()
        assert "hunter2" not in "".join(traceback.format_exception(raised.value))


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_save_without_room_leaves_the_old_file_and_no_other(model, crops, tmp_path):
    import resource

    (file := tmp_path / "kept.npz").write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    for result in (model.encode(crops[0]), model):
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
        try:
            with pytest.raises(OSError, match="kept.npz"):
                result.save(file)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert list(tmp_path.iterdir()) == [file] and file.read_text() == "old"
