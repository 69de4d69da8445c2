import csv
import io
import json
from dataclasses import replace

import numpy as np
import scipy.io

from estimators.results import Event, EventKind, Jacobian, LearnedGrid
from service.cases import load_case
from service.documents.alerts import Alert
from service.documents.branches import branches_of
from service.documents.export import to_csv, to_matrix_market
from service.documents.jacobian import JacobianDocument
from service.site import Site

BUS = '=1+1,"Süd"\n%'
ONE = np.zeros(1, int)
JACOBIAN = Jacobian(1, "wls", (f"P:{BUS}",), (f"theta:{BUS}",), ONE, ONE, np.array([2.5]), np.array([np.nan]))


def test_what_is_not_known_is_null():
    document = json.loads(JacobianDocument.of(JACOBIAN).model_dump_json())
    assert (document["entries"]["stderr"], document["row_status"]) == ([None], ["weak"])
    assert document["time"] == "1970-01-01T00:00:00.000001Z"


def test_an_awkward_bus_id_stays_text_in_the_files():
    (line,) = csv.DictReader(io.StringIO(to_csv(JACOBIAN).decode()))
    assert (line["row"], line["value"], line["stderr"]) == (f"P:{BUS}", "2.5", "")
    assert scipy.io.mmread(io.BytesIO(to_matrix_market(JACOBIAN))).toarray() == [[2.5]]


def test_an_alerts_id_depends_on_what_happened_and_not_on_when_it_was_noticed():
    event = Event(EventKind.BRANCH_OPENED, 10, 20, ("1", "2"), "Opened.", "L1")
    others = replace(event, time_us=11), replace(event, branch="L2"), replace(event, kind=EventKind.BRANCH_CLOSED)
    assert Alert.of(replace(event, detected_us=30, message="Open.")).id == Alert.of(event).id
    assert len({Alert.of(one).id for one in (event, *others)}) == 4


def test_faults_of_two_channels_at_one_bus_are_two_alerts_and_other_ids_are_as_released():
    event = Event(EventKind.SENSOR_FAULT, 10, 20, ("1",), "Frozen.", earliest_us=5)
    assert len({Alert.of(replace(event, channels=(name,))).id for name in ("1/V", "1/I")}) == 2
    assert (Alert.of(event).id, Alert.of(event).earliest) == ("7333ecdcabf07acfd0ab", "1970-01-01T00:00:00.000005Z")


def test_a_record_is_disputed_only_when_the_difference_is_both_large_and_certain():
    case = load_case("case9")
    impedance, stderr = 1 / case.parameters.series, np.full(9, 1e-4)
    impedance.imag[:3] *= 1.2, 1.2, 1.02
    stderr[1], impedance[3] = 0.1, complex(np.nan, np.nan)
    with np.errstate(invalid="ignore"):
        found = replace(case.parameters, series=1 / impedance)
    learned = LearnedGrid(0, case.topology, found, stderr, stderr, stderr, np.ones(9, complex))
    branches = branches_of(learned, Site.model_validate({"case": {"file": "case9"}}))
    assert [branch.record.disagrees for branch in branches[:5]] == [("x",), (), (), (), ()]
    assert branches[3].x is None
