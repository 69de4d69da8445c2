import csv
import io
import json

import numpy as np
import pytest

from estimators.metering import Frames
from estimators.results import Event, EventKind
from service.documents.alerts import Alert
from service.documents.evidence import trace_csv
from service.replay.playback import Playback
from service.simulator import START_US
from service.site import Site


def test_evidence_is_in_megawatts_and_null_where_it_is_not_known():
    event = Event(
        EventKind.BRANCH_OPENED, 1, 2, ("1", "2"), "", flow_before=0.5 - 0.1j, log_odds=np.inf, runner_up="L2"
    )
    assert json.loads(Alert.of(event, 200).model_dump_json())["evidence"] == {
        "p_mw_before": 100,
        "q_mvar_before": -20,
        "p_mw_after": None,
        "q_mvar_after": None,
        "log_odds": None,
        "runner_up": "L2",
    }


def test_a_trace_comes_back_through_every_kind_of_channel_and_holds_no_formula(tmp_path):
    buses = [
        {
            "id": 1,
            "type": "slack",
            "voltage": {"channel": "=A/V", "line_to_line": True},
            "injection": {"p": "A/P", "q": "A/Q"},
        },
        {
            "id": 2,
            "voltage": {"phases": ["B/VA", "B/VB", "B/VC"]},
            "injection": {"channel": "B, I", "ratio": 400, "reversed": True},
        },
        {"id": 3, "voltage": "C_V_kV", "injection": "PPA_C-PM1:I"},
        {"id": 4, "voltage": "Elsewhere/V", "injection": {"p": "Elsewhere/P", "q": "Elsewhere/Q"}},
    ]
    branches = [
        {"id": "L", "from": 1, "to": 2, "breaker": {"channel": "A/CB", "inverted": True}},
        {"id": "M", "from": 2, "to": 3},
        {"id": "N", "from": 3, "to": 4, "breaker": "Elsewhere/CB"},
    ]
    site = Site.model_validate({"bus": [bus | {"base_kv": 138} for bus in buses], "branch": branches})
    rng, path = np.random.default_rng(1), tmp_path / "trace.csv"
    phasors = 1 + 0.05 * rng.standard_normal((50, 8, 2)) @ [1, 1j]
    phasors[:, 6:] = phasors[7, 2] = np.nan  # another area's channels, and a lost sample
    frames = Frames(START_US + 20_000 * np.arange(50), phasors, np.column_stack([np.arange(50) < 9, [np.nan] * 50]))
    path.write_bytes(trace_csv(site, frames))
    read = [run for run, _ in Playback(site, [path])]
    assert np.vstack([run.phasors for run in read]) == pytest.approx(phasors, abs=1e-5, nan_ok=True)
    assert np.vstack([run.breakers for run in read]) == pytest.approx(frames.breakers, nan_ok=True)
    assert not any(heading[0] in "=+-@" for heading in next(csv.reader(io.StringIO(path.read_text()))))
