"""From other programs' tables to a site's meters, through `init` and through site files written by hand."""

import tomllib

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from service.commands.init import init
from service.replay.playback import Playback
from service.site import Site
from tests.support.tables import DEGREES, table

ROOT_3 = 3**0.5
KV, ANGLES = np.full(40, 138 / ROOT_3), DEGREES[:, 0]


def voltages(site, paths):
    phasors = np.vstack([frames.phasors for frames, _ in Playback(site, paths)])
    return phasors[:, [meter.role == "voltage" for meter in site.meters]]


@pytest.mark.parametrize(
    ("header", "factor", "keys", "per_unit"),
    [
        ("V_kV_mag,V_kV_ang", 1, {"channel": "V_kV"}, 1),
        ("V_kV_mag,V_kV_ang", 1, {"channel": "V_kV", "ratio": 1000}, 1),
        ("V_kV_mag,V_kV_ang", 1, {"channel": "V_kV", "ratio": 1.01}, 1.01),
        ("V mag (kV L-L),V ang", ROOT_3, {"channel": "V"}, 1),
        ("V mag (kV L-L),V ang", ROOT_3, {"channel": "V", "line_to_line": True}, 1),
        ("V mag (kV L-L),V ang", ROOT_3, {"channel": "V", "ratio": 1 / ROOT_3}, 1),
        ("V mag (V L-L),V ang", ROOT_3, {"channel": "V", "ratio": 1000, "line_to_line": True}, 1),
        ("V_kV_LL_mag,V_kV_LL_ang", ROOT_3, {"channel": "V_kV_LL", "ratio": 1000 / ROOT_3}, 1),
        ("V mag [kV],V ang", 1000, {"channel": "V", "ratio": 0.001}, 1),
        ("V mag [kV],V ang", 0.5, {"channel": "V", "ratio": 2}, 1),
    ],
)
def test_nothing_is_converted_twice(tmp_path, header, factor, keys, per_unit):
    (path := tmp_path / "a.csv").write_text(table(f"time,{header},W.mag,W.ang", KV * factor, ANGLES, KV * 1e3, ANGLES))
    buses = [{"id": "A", "type": "slack", "base_kv": 138, "voltage": keys}, {"id": "B", "base_kv": 138, "voltage": "W"}]
    np.testing.assert_allclose(abs(voltages(Site.model_validate({"bus": buses}), [path])), [[per_unit, 1]] * 40, 1e-6)


@pytest.mark.parametrize(
    "header",
    [
        "X_{0}-PM1:V,X_{0}-PA1:VH,X_{0}-PM2:I,X_{0}-PA2:IH",
        "X_{0}-BUS_V1_138:MAG,X_{0}-BUS_V1_138:ANG,X_{0}-LINE_I1_138:MAG,X_{0}-LINE_I1_138:ANG",
        "{0} Voltage0 Magnitude a,{0} Voltage0 Angle a,{0} Current1 Magnitude b,{0} Current1 Angle b,{0} Status",
        "{0}_V_volts_mag,{0}_V_volts_ang,{0}_I_amps_mag,{0}_I_amps_ang",
        "VA_mag,VA_ang,IA_mag,IA_ang",
    ],
)
def test_init_finds_the_stations_and_replay_finds_what_it_wrote(tmp_path, header):
    paths = [tmp_path / "OAK.csv", tmp_path / "ELM.csv"]
    for path, lag, flow in zip(paths, (0, 3), (0, 180)):
        columns = KV * 1e3, ANGLES - lag, np.full(40, 400), ANGLES - 1.5 - flow, np.zeros(40)
        path.write_text(table(f"time,{header.format(path.stem)}", *columns[: header.count(",") + 1]))
    app = typer.Typer()
    app.command()(init)
    CliRunner().invoke(app, [*map(str, paths), "--out", str(tmp_path / "site.toml")], catch_exceptions=False)
    site = Site.model_validate(tomllib.loads((tmp_path / "site.toml").read_text()))
    assert [(bus.id, bus.base_kv) for bus in site.buses] == [("OAK", 138), ("ELM", 138)]
    assert len(site.meters) == 4
    np.testing.assert_allclose(voltages(site, paths), np.exp(1j * np.radians(ANGLES[:, None] - [0, 3])), 1e-6)
