"""A run stored under any released format version opens, whole, and can be continued."""

import lzma
from pathlib import Path

import pandas as pd
import pytest

import tvdsge

FORMATS = sorted((Path(__file__).parent / "fixtures").glob("format-*"))


@pytest.fixture(params=FORMATS, ids=lambda folder: folder.name)
def stored(request, tmp_path):
    (tmp_path / "run.h5").write_bytes(lzma.decompress((request.param / "run.h5.xz").read_bytes()))
    return request.param, tmp_path


def test_every_table_opens(stored):
    fixture, folder = stored
    run = tvdsge.open_run(folder)
    expected = pd.read_csv(fixture / "posterior.csv")
    assert run.finished
    pd.testing.assert_frame_equal(run.table("posterior")[expected.columns], expected, check_dtype=False)
    assert all(len(run.table(name)) for name in run.tables)


def test_more_draws_extend_it(stored):
    fixture, folder = stored
    before = tvdsge.open_run(folder).table("fits")
    after = tvdsge.run(fixture / "job.toml", out=folder, ranks=1, overrides={"sampler.draws": 1000}).table(
        "fits"
    )
    assert (after.draws == 2 * 1000).all()
    assert after.log_kernel_at_mode.equals(before.log_kernel_at_mode)
