import pytest
from prometheus_client.parser import text_string_to_metric_families

from service.documents.sources import SourceHealth
from tests.support.api import alert
from tests.support.processes import wait_until


def scrape(api):
    families = text_string_to_metric_families(api.get("/metrics").text)
    return {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}


def test_metrics_parse_and_count(api):
    name = 'a "quoted"\nname'
    api.backend.health = [SourceHealth(name=name, state="receiving", frames=7, dropped={"late": 2})]
    for path in ("/v1/jacobian/4", "/v1/jacobian/5", "/nowhere"):
        api.get(path)
    samples = scrape(api)
    assert samples["gridjac_source_frames_total", name] == 7
    assert samples["gridjac_source_dropped_total", "late", name] == 2
    assert samples["gridjac_window_frames_total",] == 900
    assert samples["gridjac_request_seconds_count", "rows_of_a_bus", "200"] == 2
    assert samples["gridjac_request_seconds_count", "other", "404"] == 1
    assert sum(samples["gridjac_jacobian_rows", status] for status in ("good", "weak", "unobservable")) == 14


def test_each_alert_is_counted_once(api, loop):
    loop.call(api.backend.alerts.add([alert(0), alert(1), alert(1), alert(2, "sensor_fault")]))
    api.post("/v1/alerts/a0/acknowledge")
    samples = scrape(api)
    counts = [samples["gridjac_alerts_total", kind] for kind in ("branch_opened", "sensor_fault", "source_lost")]
    assert (counts, samples["gridjac_alerts_unacknowledged",]) == ([2, 1, 0], 2)


def test_branches_have_series_only_if_asked_for_and_fresh(serve):
    def reactances(api):
        return {key[1]: value for key, value in scrape(api).items() if key[0] == "gridjac_branch_x"}

    assert reactances(serve()) == {}
    api = serve(metrics={"branches": ["L2"]})
    assert reactances(api) == {"L2": api.json("/v1/branches")["branches"][1]["x"]}
    api = serve(metrics={"branches": True})
    assert len(reactances(api)) == 9
    api.backend.silent_seconds = 60
    wait_until(lambda: not reactances(api))
    with pytest.raises(ValueError, match="there is no branch 'L22'"):
        serve(metrics={"branches": ["L22"]})
