import pytest


@pytest.fixture
def csv(tmp_path):
    return tmp_path / "data.csv"
