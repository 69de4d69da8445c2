import numpy as np
import pytest

from tests.support.tables import DEGREES, MAGNITUDES, PHASORS, assert_missing, read, table

ROOT_3 = 3**0.5


@pytest.mark.parametrize(
    ("header", "written", "read_as"),
    [
        ("S_V_kV_mag,S_V_kV_ang", 80, 80e3),
        ("Bus 4 kV mag,Bus 4 ang", 80, 80e3),
        ("S V (kV) Magnitude,S V (deg) Angle", 80, 80e3),
        ("Mag [kA] Line 2,Ang [deg] Line 2", 0.4, 400),
        ("kV mag,kV ang", 80, 80e3),
        ("V mag (kV L-L),V ang", 138, 138e3 / ROOT_3),
        ("V mag (kV ph-ph),V ang (deg)", 138, 138e3 / ROOT_3),
        ("V mag (L-L) [kV],V ang", 138, 138e3 / ROOT_3),
        ("S_V_kVLL_mag,S_V_ang", 138, 138e3 / ROOT_3),
        ("S_VLL_mag,S_VLL_ang", 138e3, 138e3 / ROOT_3),
        ("S Line-to-Line Voltage Magnitude,S Voltage Angle", 138e3, 138e3 / ROOT_3),
        ("VM,VA\nkV L-L,deg", 138, 138e3 / ROOT_3),
        ("V mag (kV L-N),V ang", 80, 80e3),
        ("Oak 230 kV line mag,Oak 230 kV line ang", 400, 400),
        ("Oak_230kV_I_mag,Oak_230kV_I_ang", 400, 400),
        ("Shop 0.4 kV V mag,Shop 0.4 kV V ang", 230, 230),
        ("KA_V_mag,KA_V_ang", 100, 100),
        ("RAD_V_mag,RAD_V_ang", 100, 100),
        ("LL_V_mag,LL_V_ang", 100, 100),
        ("Mill Line Phase A mag,Mill Line Phase A ang", 100, 100),
        ("S_LL_I_mag,S_LL_I_ang", 100, 100),
    ],
)
def test_a_unit_or_a_connection_is_read_wherever_it_stands_and_a_rating_is_not(csv, header, written, read_as):
    batch, tally = read(csv, table(f"time,{header}".replace("\n", "\ns,"), np.full(40, written), DEGREES[:, 0]))
    np.testing.assert_allclose(batch.phasors[:, 0], read_as * np.exp(1j * np.radians(DEGREES[:, 0])), rtol=1e-6)
    assert not tally.warnings


TURNING = np.angle(np.exp(1j * np.linspace(3, 3.4, 40)))


@pytest.mark.parametrize(
    ("header", "angles", "radians", "warning"),
    [
        ("V.mag,V.ang [rad]", DEGREES[:, 0], np.radians(DEGREES[:, 0]), "read as degrees"),
        ("V.mag,V.ang [deg]", TURNING, TURNING, "read as radians"),
        ("V.mag,V.ang [rad]", np.linspace(0, 20, 40), np.linspace(0, 20, 40), "as labelled"),
        ("V.mag [kV],V.ang", DEGREES[:, 0], np.radians(DEGREES[:, 0]), "too large for kV"),
    ],
)
def test_values_are_believed_over_their_labels(csv, header, angles, radians, warning):
    batch, tally = read(csv, table(f"time,{header}", MAGNITUDES[:, 0], angles))
    np.testing.assert_allclose(batch.phasors[:, 0], MAGNITUDES[:, 0] * np.exp(1j * radians), rtol=1e-6)
    assert [warning in text for text in tally.warnings] == [True]


def test_the_users_word_is_believed_over_the_values(csv):
    text = table("time,V.mag [kV],V.ang [rad]", MAGNITUDES[:, 0], DEGREES[:, 0])
    batch, _ = read(csv, text, angle_unit="rad", channels={"V": {"magnitude": 2, "angle": 3, "unit": "kV"}})
    np.testing.assert_allclose(batch.phasors[:, 0], 1e3 * MAGNITUDES[:, 0] * np.exp(1j * DEGREES[:, 0]), rtol=1e-6)


@pytest.mark.parametrize("lost", [(-9999, -9999), (-1, 0), (80e3, -9999)])
def test_a_placeholder_is_missing_and_does_not_sway_the_units(csv, lost):
    columns = np.c_[MAGNITUDES[:, 0], np.angle(PHASORS[:, 0]), MAGNITUDES[:, 1], np.angle(PHASORS[:, 1])]
    columns[:3, :2] = lost
    batch, tally = read(csv, table("time,V.mag,V.ang [rad],I.mag,I.ang [rad]", *columns.T))
    assert_missing(batch, slice(3), 0)
    assert (tally.dropped, len(tally.warnings)) == ({"impossible_values": 3}, 1)
