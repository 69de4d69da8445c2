import pytest

from tests.support.servers import scratch_connection


@pytest.fixture
async def connection(tmp_path, anyio_backend):
    async with scratch_connection(tmp_path / "data") as connection:
        yield connection
