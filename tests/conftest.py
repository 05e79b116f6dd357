import os
from pathlib import Path

import pytest

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference numbers and of data that may not be redistributed."""
    folder = Path(os.environ.get("TVDSGE_SHARED") or Path(__file__).resolve().parents[2] / "shared")
    if not (folder / "data" / "test-only").is_dir():
        reason = f"no test data at {folder}; set TVDSGE_SHARED"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder
