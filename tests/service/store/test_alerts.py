import asyncio

import pytest

from service.documents.alerts import Alert, AlertKind
from service.store import AlertLog

pytestmark = pytest.mark.anyio

ALERTS = [Alert.about_source(AlertKind.SOURCE_LOST, "pdc", second, second, (), "Lost.") for second in range(5)]


def alerts_of(page):
    return [stored.alert for stored in page]


async def test_an_alert_is_kept_once_however_often_it_is_added(connection):
    log = AlertLog(connection)
    added = await asyncio.gather(log.add(ALERTS[:3]), log.add(ALERTS))
    assert sorted(alert.id for some in added for alert in some) == sorted(alert.id for alert in ALERTS)
    assert alerts_of(await log.page()) == ALERTS


async def test_pages_follow_on_in_both_directions(connection):
    log = AlertLog(connection)
    await log.add(ALERTS)
    middle = await log.cursor_of(ALERTS[2].id)
    assert alerts_of(await log.page(middle, limit=1)) == ALERTS[3:4]
    assert alerts_of(await log.newest(2)) == ALERTS[3:]
    assert alerts_of(await log.newest(9, before=middle)) == ALERTS[:2]


async def test_a_reader_waits_for_the_next_alert(connection):
    log = AlertLog(connection)
    await log.add(ALERTS[:1])
    end = await log.end()
    heard, _ = await asyncio.gather(log.wait(end), log.add(ALERTS[1:2]))
    assert alerts_of(heard) == ALERTS[1:2]


async def test_an_acknowledgement_outlasts_a_repeat_of_its_alert(connection):
    log = AlertLog(connection)
    await log.add(ALERTS[:2])
    assert (await log.acknowledge(ALERTS[0].id)).acknowledged
    assert await log.acknowledge("unknown") is None
    await log.add(ALERTS[:2])
    assert [alert.acknowledged for alert in alerts_of(await log.page())] == [True, False]


async def test_the_oldest_alerts_go_past_the_bound(connection):
    log = AlertLog(connection, most=3)
    await log.add(ALERTS)
    assert alerts_of(await log.page()) == ALERTS[2:]
    assert await log.get(ALERTS[0].id) is None
