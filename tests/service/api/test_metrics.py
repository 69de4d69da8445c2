from prometheus_client.parser import text_string_to_metric_families

from service.documents.sources import SourceHealth


def test_metrics_parse_and_count(api):
    name = 'a "quoted"\nname'
    api.backend.health = [SourceHealth(name=name, state="receiving", frames=7, dropped={"late": 2})]
    for path in ("/v1/jacobian/4", "/v1/jacobian/5", "/nowhere"):
        api.get(path)
    families = text_string_to_metric_families(api.get("/metrics").text)
    samples = {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}
    assert samples["gridjac_source_frames_total", name] == 7
    assert samples["gridjac_source_dropped_total", "late", name] == 2
    assert samples["gridjac_window_frames_total",] == 900
    assert samples["gridjac_request_seconds_count", "rows_of_a_bus", "200"] == 2
    assert samples["gridjac_request_seconds_count", "other", "404"] == 1
    assert sum(samples["gridjac_jacobian_rows", status] for status in ("good", "weak", "unobservable")) == 14
