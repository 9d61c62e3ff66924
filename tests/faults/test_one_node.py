import sys

import pytest

if sys.platform != "linux":
    pytest.skip("the faults are made with Linux's own means", allow_module_level=True)

from tests.faults.one_node.scenarios import SCENARIOS
from tests.faults.one_node.stage import QUICK


@pytest.mark.parametrize("name", SCENARIOS)
async def test_the_promise_holds(name, tmp_path):
    assert await SCENARIOS[name](tmp_path, QUICK)
