"""Secrets in the wrong place, odd arrays and full disks."""

import traceback

import pytest

import ocdl


@pytest.mark.parametrize("url", ["s3://key:hunter2@bucket/x", "az://c/p?sv=1&sig=hunter2"])
def test_no_error_repeats_the_secret_of_a_url(url, model, crops):
    for call in (
        lambda: ocdl.train(url),
        lambda: ocdl.train(crops, out=url),
        lambda: ocdl.train(crops, test=url),
        lambda: ocdl.train(crops, samples=url),
        lambda: ocdl.train([url]),
        lambda: ocdl.load(url),
        lambda: model.save(url),
        lambda: model.encode(url),
        lambda: model.decode(url),
    ):
        with pytest.raises((ValueError, OSError), match=r"\*\*\*") as raised:
            call()
        assert "hunter2" not in "".join(traceback.format_exception(raised.value))
