from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators.errors import EstimationError
from estimators.grid.matpower import read_matpower, scanner
from estimators.grid.power_flow import solve_power_flow
from estimators.grid.topology import BusType

CLEAN = (Path(__file__).parents[3] / "examples/four_bus.m").read_text()
NEXT_LINE = CLEAN.count("\n") + 1
FIRST_BRANCH = "1\t2\t0.008\t0.062\t0.11\t0\t0\t0\t0\t0\t1;"


def edited(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


def test_the_tables_become_a_case_in_per_unit():
    case = read_matpower(CLEAN)
    assert case.topology.bus_types.tolist() == [BusType.SLACK, BusType.PV, BusType.PQ, BusType.PQ]
    assert case.bus_names == ("Dam", "Harbour", "Junction", "Town")
    assert case.load[2] == pytest.approx(1.2 + 0.35j)
    assert case.parameters.series[0] == pytest.approx(1 / (0.008 + 0.062j))
    assert case.parameters.ratio.tolist() == [1, 1, 1, 0.975]
    assert case.parameters.shunt[3] == pytest.approx(0.12j)
    assert case.generators.minimum[1] == pytest.approx(0.2 - 0.8j)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r\n"),
        "\ufeff" + CLEAN,
        CLEAN.replace("mpc", "grid"),
        CLEAN.replace("mpc.", "").replace("mpc =", "[baseMVA, bus, gen, branch] ="),
        CLEAN.replace("-", "\u2212"),
        CLEAN + "end\n",
        CLEAN + "%{\nmpc.baseMVA = 1;\n%}\n",
        CLEAN + "mpc.gencost = [2 0 0 2 14 0];\nmpc.gentype = {'ST'; 'it''s 100%'};",
        edited(FIRST_BRANCH, "1, 2, 8e-3, ...  continued\n .062, 0.11, 0, 0, 0, 0, 0, 1 % no semicolon"),
        edited("150\t-100", "Inf\t-Inf"),
    ],
    ids=["crlf", "bom", "renamed", "format-1", "minus", "end", "block", "more-fields", "commas", "infinite"],
)
def test_other_spellings_give_the_same_grid(text):
    assert solve_power_flow(read_matpower(text)) == pytest.approx(solve_power_flow(read_matpower(CLEAN)))


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("135/sqrt(3)", 77.94229),
        ("2^3^2", 64),
        ("-2^2+14", 10),
        ("100 - 1", 99),
        ("2*(3 +4)", 14),
        ("10^-1*pi", 0.314159),
    ],
)
def test_an_expression_in_a_table_follows_matlabs_rules(expression, value):
    assert read_matpower(edited("\t115\t", f"\t{expression}\t")).base_kv[3] == pytest.approx(value, rel=1e-5)


def test_trailing_unit_conversions_are_applied():
    case = read_matpower(
        CLEAN
        + """[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
                VA, BASE_KV] = idx_bus;
        [~, ~, BR_R, BR_X] = idx_brch;
        ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
        mpc.bus(:, PD) = mpc.bus(:, PD) / 1e3;
        mpc.bus(2:end, QD) = mpc.bus(2:end, PD) * tan(acos(0.8));"""
    )
    assert case.parameters.series[0] == pytest.approx(529 / (0.008 + 0.062j))
    assert case.load[2] == pytest.approx(0.0012 + 0.0009j)


def test_sparse_numbers_isolated_buses_and_open_parallel_and_shifting_branches():
    case = read_matpower(
        CLEAN
        + """mpc.bus = [mpc.bus; 900 4 5 0 0 0 1 1 0 230 1 1.1 0.9; 77 1 5 0 0 0 1 1 0 230 1 1.1 0.9];
        mpc.bus_name = {'a', 'b', 'c', 'd', 'gone', 'e'};
        mpc.branch = [mpc.branch
            4 900 0 0.1 0 0 0 0 0 0 1
            77 4  0 0.1 0 0 0 0 0 30 1
            77 4  0 0.1 0 0 0 0 0 0 0];"""
    )
    assert (case.topology.bus_ids[4:], case.bus_names[4:]) == (("77",), ("e",))
    assert case.topology.branch_ids[4:] == ("L6", "L7")
    assert case.topology.ends[4:].tolist() == [[4, 3], [4, 3]]
    assert case.parameters.in_service[4:].tolist() == [True, False]
    assert np.angle(case.parameters.ratio[4], deg=True) == pytest.approx(30)


@pytest.mark.parametrize(
    "statement",
    [
        "system('ls');",
        "mpc = scale_load(2, mpc);",
        "if true, mpc.baseMVA = 10; end",
        "for k = 1:4",
        "mpc.bus(:, 3) = mpc.bus(:, 3)';",
        "mpc.branch(2, :) = [];",
        "mpc.bus(9, 3) = 1;",
        "mpc.baseMVA = unknown;",
        "x = [1 2",
    ],
)
def test_a_statement_that_is_not_understood_is_refused_with_its_line(statement):
    with pytest.raises(EstimationError, match=f"^line {NEXT_LINE}: "):
        read_matpower(CLEAN + statement)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1 9 0.008 0.062 0.11 0 0 0 0 0 1;", "T_BUS 9 is not in the bus table"),
        ("1 2 NaN 0.062 0.11 0 0 0 0 0 1;", "BR_R nan is not a usable number"),
        ("1 2 0.008 0.062 0 0 0 0 0 1;", "this row has 10 values where the others have 11"),
        ("1 2 0,008 0,062 0,11 0 0 0 0 0 1;", "decimal commas"),
    ],
)
def test_a_bad_row_is_refused_with_its_line(row, message):
    line = CLEAN[: CLEAN.index(FIRST_BRANCH)].count("\n") + 1
    with pytest.raises(EstimationError, match=f"^line {line}: .*{message}"):
        read_matpower(edited(FIRST_BRANCH, row))


@pytest.mark.parametrize("statement", ["x = " + "(" * 1000, "x = 1:1e12;", "x = 1:9000; x = x(1 + 0 * x, :);"])
def test_a_file_past_a_limit_is_refused(statement):
    with pytest.raises(EstimationError, match="limit"):
        read_matpower(CLEAN + statement)


def test_too_many_words_are_refused(monkeypatch):
    monkeypatch.setattr(scanner, "MAX_TOKENS", 1000)
    with pytest.raises(EstimationError, match="limit of 1,000"):
        read_matpower(CLEAN + "x = 1;" * 1000)


def test_a_file_cut_short_in_its_tables_is_never_read():
    for length in range(0, CLEAN.rindex("];"), 7):
        with pytest.raises(EstimationError):
            read_matpower(CLEAN[:length])


@settings(max_examples=200)
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 8),
    st.lists(st.sampled_from([*"[](){};:,'\"=.*/^-%~\n 019e", "...", "end", "mpc.bus", "Inf", "1e308"]), max_size=6),
)
def test_any_damage_gives_a_sound_case_or_a_message(place, removed, inserted):
    with suppress(EstimationError):
        case = read_matpower(CLEAN[:place] + "".join(inserted) + CLEAN[place + removed :])
        assert np.isfinite(case.parameters.series).all()
        assert np.isfinite(case.load).all()


@given(st.floats(-1e6, 1e6), st.sampled_from(["{!r}", "{:.17e}", "{:+.17E}", "({!r})"]))
def test_any_number_is_read_exactly(value, spelling):
    assert read_matpower(edited("\t120\t", f"\t{spelling.format(value)}\t")).load[2].real == value / 100
