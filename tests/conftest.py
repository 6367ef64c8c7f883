import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of real data with expected values, which is not part of the project."""
    folder = os.environ.get("PRUDENCE_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("PRUDENCE_REFERENCE_DATA does not name a folder of reference data")
    return Path(folder).resolve()
