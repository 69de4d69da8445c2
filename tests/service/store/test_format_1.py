"""`format_1` is a data folder as version 0.1 left it: 15 s of case9, with L5 opened. Never write it again."""

import shutil
from pathlib import Path

import pytest

from service.pipeline import AreaEstimation
from service.site import load_site
from service.store import Store
from service.store.site_store import check_format, stored_area_buses
from tests.support.servers import scratch_connection

SAMPLE = Path(__file__).with_name("format_1")
LAST_FRAME_US = 1_767_225_614_966_667


@pytest.mark.anyio
async def test_all_that_version_1_stored_is_still_read(tmp_path):
    async with scratch_connection(shutil.copytree(SAMPLE / "data", tmp_path / "data")) as connection:
        await check_format(connection)
        assert await stored_area_buses(connection) == 120
        store = Store(connection, load_site(SAMPLE / "site.toml"))
        (stored,), (area,) = await store.alerts.page(), store.areas
        published, checkpoint, frames = await area.published(), await area.checkpoint(), await store.frames(1000)
        assert [alert.id for alert in (await area.raised()).alerts] == [stored.alert.id]
        assert (await store.history.span(), await store.history.at(LAST_FRAME_US)) == (None, None)

    alert = stored.alert
    assert (alert.id, alert.kind, alert.branch, alert.acknowledged) == (
        "3ba6a6503a1a2a058968",
        "branch_opened",
        "L5",
        True,
    )
    assert published.result.jacobians.keys() == {"network", "wls"}
    assert published.result.jacobians["network"].matrix()[0, 0] == 15.551421669537172
    assert published.result.learned.parameters.in_service.tolist() == [branch != 5 for branch in range(1, 10)]
    assert (checkpoint.fingerprint, checkpoint.time_us, checkpoint.count) == (area.fingerprint, LAST_FRAME_US, 450)
    estimation = AreaEstimation(store.site, area.area)
    estimation.monitor.restore(checkpoint.state)
    assert estimation.monitor.jacobian().matrix()[0, 0] == pytest.approx(15.551421669537172, rel=0.005)
    assert (len(frames), frames.time_us[-1]) == (450, LAST_FRAME_US)
    assert abs(frames.phasors[:, 0]) == pytest.approx(1, abs=0.06)
