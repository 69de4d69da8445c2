import numpy as np

ON = {"accept_posted_frames": True}
NOON = "2026-01-01T12:00:00Z"


def test_it_is_off_by_default(api):
    response = api.post("/v1/frames", json={"frames": [{"time": NOON, "phasors": {}}]})
    assert (response.status_code, api.backend.posted) == (403, [])
    assert "accept_posted_frames" in response.text


def test_frames_become_a_batch_with_missing_samples_marked(serve):
    api = serve(ingest=ON)
    frames = [
        {"time": "2026-01-01T13:00:00+01:00", "phasors": {"BUS2/V": [100, 90], "BUS1/V": None}},
        {"time": 1767268800.02, "phasors": {"BUS1/V": [5, 0]}},
    ]
    assert api.post("/v1/frames", json={"rate": 50, "frames": frames}).json() == {"frames": 2}
    (batch,) = api.backend.posted
    assert (batch.layout.phasors, batch.layout.rate) == (("BUS1/V", "BUS2/V"), 50)
    assert batch.time_us.tolist() == [1767268800_000000, 1767268800_020000]
    np.testing.assert_allclose(batch.phasors, [[np.nan, 100j], [5, np.nan]], atol=1e-4)


def test_mistakes_are_named(serve):
    api = serve(ingest=ON)
    for frame, words in (
        ({"time": NOON, "phasors": {"bus1/v": [1, 0]}}, "no channel 'bus1/v'; did you mean 'BUS1/V'?"),
        ({"time": "1901-01-01T00:00:00Z", "phasors": {"BUS1/V": [1, 0]}}, "from 1970 to 2106"),
        ({"time": "noon", "phasors": {"BUS1/V": [1, 0]}}, "a time such as 2026-01-01T12:00:00Z"),
        ({"time": NOON, "phasors": {"BUS1/V": 1}}, "frames.0.phasors.BUS1/V"),
        ({"time": NOON, "phasors": {}}, "frames.0.phasors"),
    ):
        assert words in api.post("/v1/frames", json={"frames": [frame]}).json()["detail"]
    assert not api.backend.posted
