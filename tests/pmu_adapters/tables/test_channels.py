import numpy as np
import pytest

from pmu_adapters.errors import InputError
from tests.support.tables import (
    DEGREES,
    HEADER,
    MAGNITUDES,
    PHASORS,
    assert_clean,
    joined,
    read,
    rows,
    table,
)

RADIANS = np.radians(DEGREES)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Time,S_VP Magnitude,S_VP Angle,S_IP Magnitude,S_IP Angle", ("S_VP", "S_IP")),
        (",L1-Mag [Vrms],L1-Ang [Deg],C1-Mag [Arms],C1-Ang [Deg]", ("L1", "C1")),
        ("t,VM_1,VA_1,IM_1,IA_1", ("V_1", "I_1")),
        ("t,S:VPHM,S:VPHA,S:IPHM,S:IPHA", ("S:VPH", "S:IPH")),
        ("t,Mag VA,Ang VA,Mag IA,Ang IA", ("VA", "IA")),
        ("t,VA (Magnitude),VA (Angle),IA (Magnitude),IA (Angle)", ("VA", "IA")),
        ("t,S/V (V),S/V (°),S/I (A),S/I (°)", ("S/V", "S/I")),
        ("t,X.mag,X.ang,X.mag,X.ang", ("X", "X#2")),
        ("t,S,S,S,S\nT,VM,VA,IM,IA\nsec,V,DEG,AMP,DEG\n12/31/1899,Ln,Ln,Ln,Ln", ("S/V", "S/I")),
        ("Title\n,North,,South,\ntime,V mag,V ang,V mag,V ang", ("North/V", "South/V")),
        ('time,"V\nmag","V\nang","I\nmag","I\nang"', ("V", "I")),
    ],
)
def test_headings_name_the_phasors(csv, header, names):
    assert_clean(read(csv, header + "\n" + joined(rows()))[0], names)


def test_stated_units_are_converted(csv):
    header = "time,V.ang [rad],V.mag [kV],I_re (kA),I_im (kA),P [kW],Q [MVAr]"
    current = PHASORS[:, 1] / 1e3
    batch, _ = read(csv, table(header, RADIANS[:, 0], MAGNITUDES[:, 0] / 1e3, current.real, current.imag, *DEGREES.T))
    assert_clean(batch, ("V", "I"))
    np.testing.assert_allclose(batch.analogs, DEGREES * [1e-3, 1], rtol=1e-6)


def test_other_columns_are_analogs_and_bits_are_digitals_too(csv):
    extra = ["60.01", "Good", "TRUE", "0"]
    batch, tally = read(csv, joined([[*HEADER, "Hz", "quality", "CB1", "CB2"], *(row + extra for row in rows())]))
    assert (batch.layout.analogs, batch.layout.digitals) == (("Hz", "CB1", "CB2"), ("CB1", "CB2"))
    assert batch.digitals[0].tolist() == [1, 0]
    assert not tally.warnings


def test_columns_can_be_mapped_by_heading_or_number(csv):
    text = table("when,a,b,c,c,k", MAGNITUDES[:, 0] / 1e3, *RADIANS.T, MAGNITUDES[:, 1], np.ones(99))
    channels = {
        "S/V": {"magnitude": "A", "angle": "b", "unit": "kV"},
        "S/I": {"magnitude": 5, "angle": 4},
        "S/CB": {"digital": "k"},
    }
    batch, _ = read(csv, text, time="when", angle_unit="rad", channels=channels)
    assert_clean(batch, ("S/V", "S/I"))
    assert (batch.layout.analogs, batch.layout.digitals) == ((), ("S/CB",))


def test_a_table_with_no_header_is_mapped_by_number(csv):
    with pytest.raises(InputError, match=r"no two columns make a phasor.*table.channels.*--site"):
        read(csv, joined(rows()))
    channels = {"V": {"magnitude": 2, "angle": 3}, "I": {"magnitude": 4, "angle": 5}}
    assert_clean(read(csv, channels=channels)[0], ("V", "I"))


@pytest.mark.parametrize(
    ("column", "cause"),
    [("Voltag", "did you mean 'Voltage'"), ("x", "heads columns 4, 5"), (9, "only 5"), (1, "times or text")],
)
def test_a_wrong_mapping_is_explained(csv, column, cause):
    with pytest.raises(InputError, match=cause):
        read(csv, "t,Voltage,b,x,x\n" + joined(rows()), channels={"V": {"magnitude": column, "angle": "b"}})


def test_radians_are_recognised_by_three_phases_or_by_a_wrap(csv):
    size, turning = MAGNITUDES[:, 0], np.angle(np.exp(1j * np.linspace(3, 3.4, 40)))
    phases = [column for shift in (0, -2.094, -4.189) for column in (size, RADIANS[:, 0] + shift)]
    for text, angles in (
        (table("t,A Mag,A Angle,B Mag,B Angle,C Mag,C Angle", *phases), RADIANS[:, 0]),
        (table("t,A Mag,A Angle", size, turning), turning),
    ):
        batch, tally = read(csv, text)
        np.testing.assert_allclose(np.angle(batch.phasors[:, 0]), angles, atol=1e-6)
        assert "radians" in tally.warnings[0]


def test_small_angles_that_could_be_either_are_asked_about(csv):
    columns = MAGNITUDES[:, 0], RADIANS[:, 0]
    with pytest.raises(InputError, match="set angle_unit"):
        read(csv, table("t,V Mag,V Angle", *columns))
    np.testing.assert_allclose(read(csv, angle_unit="rad")[0].phasors[:, 0], PHASORS[:, 0], rtol=1e-6)
    batch, tally = read(csv, table("time,V.mag,V.ang", *columns))
    np.testing.assert_allclose(np.angle(batch.phasors[:, 0], deg=True), RADIANS[:, 0], rtol=1e-5)
    assert "read as degrees" in tally.warnings[0]


@pytest.mark.parametrize(
    "header",
    [
        ["V", "V Angle", "I", "I Phase Angle"],
        ["V mag (V L-N)", "V ang [deg.]", "I_mag", "I_theta"],
    ],
)
def test_a_bare_name_is_the_magnitude_and_a_unit_may_name_the_connection(csv, header):
    assert_clean(read(csv, joined([["time", *header], *rows()]))[0], ("V", "I"))


def test_neighbours_pair_rightly_with_the_angle_first(csv):
    body = [[time, v_angle, v, i_angle, i] for time, v, v_angle, i, i_angle in rows()]
    assert_clean(read(csv, joined([["time", "P1 [deg]", "P2 [V]", "P3 [deg]", "P4 [A]"], *body]))[0], ("P2", "P4"))


def test_a_stray_angle_does_not_shift_the_pairs(csv):
    header = ["time", "P0 [deg]", "P1 [V]", "P2 [deg]", "P3 [A]", "P4 [deg]"]
    assert_clean(read(csv, joined([header, *([time, "25", *rest] for time, *rest in rows())]))[0], ("P1", "P3"))


@pytest.mark.parametrize("label", ["Station", "Bus", "Name"])
def test_the_time_column_may_label_the_header_rows(csv, label):
    header = [[label, *["Zürich"] * 4], ["Time", "VM", "VA", "IM", "IA"], ["Unit", "V", "deg", "A", "deg"]]
    assert_clean(read(csv, joined([*header, *rows()]))[0])


V, V_ANGLE, I_SIZE, I_ANGLE = MAGNITUDES[:, 0], DEGREES[:, 0], MAGNITUDES[:, 1], DEGREES[:, 1]


@pytest.mark.parametrize(
    ("header", "names", "station"),
    [
        ("t,TVA_OAK-PM1:V,TVA_OAK-PA2:IH,TVA_OAK-PM2:I,TVA_OAK-PA1:VH", ("TVA_OAK-PM1:V", "TVA_OAK-PM2:I"), "OAK"),
        (
            "t,OAK-2-PM1:ABBV,OAK-2-PA10:ABBIH,OAK-2-PM10:ABBI,OAK-2-PA1:ABBVH",
            ("OAK-2-PM1:ABBV", "OAK-2-PM10:ABBI"),
            "OAK-2",
        ),
        (
            "t,[7] X_OAK-B_V1:MAG,[3] X_OAK-L_I1:ANG,[9] X_OAK-L_I1:MAG,[4] X_OAK-B_V1:ANG\n,a bus,a line,its,size",
            ("X_OAK-B_V1", "X_OAK-L_I1"),
            "OAK",
        ),
        ("t,OAK_V_volts_mag,OAK_I_deg_ang,OAK_I_amps_mag,OAK_V_deg_ang", ("OAK_V", "OAK_I"), ""),
        ("t,V1 (V),I1 (deg),I1 (A),V1 (deg)", ("V1", "I1"), ""),
        (
            "t,PPA:1,PPA:2,PPA:3,PPA:4\n,Oak Bus Voltage Magnitude,Oak Line Current Phase Angle,"
            "Oak Line Current Magnitude,Oak Bus Voltage Phase Angle",
            ("Oak Bus Voltage", "Oak Line Current"),
            "",
        ),
    ],
)
def test_an_angle_beside_another_magnitude_is_paired_by_its_name(csv, header, names, station):
    batch, tally = read(csv, table(header, V, I_ANGLE, I_SIZE, V_ANGLE))
    assert_clean(batch, names)
    assert (batch.layout.stations, tally.warnings) == ((station, station), [])


@pytest.mark.parametrize(
    "header",
    [
        "t,Oak bus [V],Elm shift [deg],Elm bus [V],Oak shift [deg]",
        "t,A-PM1:V [V],A-PA2:VH [deg],A-PM3:V [V],A-PA4:VH [deg]",
    ],
)
def test_neighbours_are_not_paired_against_their_names(csv, header):
    with pytest.raises(InputError, match="no two columns make a phasor"):
        read(csv, table(header, V, I_ANGLE, I_SIZE, V_ANGLE))


@pytest.mark.parametrize(
    ("header", "is_proven"),
    [("t,Oak bus [V],Oak shift [deg],Elm bus [V],Elm shift [deg]", True), ("t,P1 [V],P2 [deg],P3 [A],P4 [deg]", False)],
)
def test_neighbours_paired_without_proof_get_a_warning(csv, header, is_proven):
    batch, tally = read(csv, table(header, V, V_ANGLE, I_SIZE, I_ANGLE))
    np.testing.assert_allclose(batch.phasors, PHASORS, rtol=1e-6)
    assert ["only their order" in warning for warning in tally.warnings] == ([] if is_proven else [True])


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("t,[1] c_a-v:mag,[2] c_a-v:ang,[3] c_a-i:mag,[4] c_a-i:ang", ("c_a-v", "c_a-i")),
        ("t,C_A-V:MAG\u00a0Bus\u00a0one,C_A-V:ANG Other,C_A-I:MAG Line,C_A-I:ANG Else", ("C_A-V", "C_A-I")),
        ("t,V Mag （V L-N）,V Ang （deg）,I（1） Mag （A）,I（1） Ang （deg）", ("V", "I（1）")),  # noqa: RUF001
    ],
)
def test_headings_may_be_typed_in_another_case_or_with_other_spaces_and_brackets(tmp_path, header, names):
    assert_clean(read(tmp_path / "a.csv", joined([[header], *rows()]))[0], names)


def test_a_separator_at_the_end_of_each_line_does_not_repeat_the_last_tag(tmp_path):
    tags = ["t", "[1] C_A-V:MAG", "[2] C_A-V:ANG", "[3] C_A-I:MAG", "[4] C_A-I:ANG"]
    described = [
        "",
        "A Bus Voltage Magnitude",
        "A Bus Voltage Angle",
        "A Line Current Magnitude",
        "A Line Current Angle",
    ]
    text = joined([*row, ""] for row in [tags, described, *rows()])
    assert_clean(read(tmp_path / "a.csv", text)[0], ("C_A-V", "C_A-I"))
