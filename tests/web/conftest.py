import pytest

from tests.web.sites import serving


@pytest.fixture
async def site(tmp_path):
    async with serving(tmp_path) as running:
        yield running
