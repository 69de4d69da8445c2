"""Writes a draft as a commented site file."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence

from estimators.monitor import METHODS
from pmu_adapters.batch import Layout
from pmu_adapters.tables.options import TableOptions
from service.site.draft.tables import Draft
from service.site.model import FORMAT_VERSION
from service.site.writing import toml_pair, toml_table, toml_value

_SOURCE = """\
# Where `gridjac serve` gets its frames: one [[source]] for each stream. `gridjac replay` needs none."""
_NO_SOURCE = """\
# [[source]]
# url = "tcp://127.0.0.1:4712"
# idcode = 1"""
_OPTIONAL = f"""\
# [estimator]
# method = "network"          # or {", ".join(map(toml_value, METHODS[1:]))}
# false_alarm_hours = 720     # the mean time between false alarms

# [[webhook]]                 # alerts are posted here, signed
# url = "https://example.com/gridjac"
# secret_env = "GRIDJAC_WEBHOOK_SECRET\""""
_CASE = """\
# The case shows where the grid disagrees with the records, and with prior = true its impedances are a start.
# [case]
# {file}
# prior = true"""
_PRIOR = """\
# The case gives every bus and branch, and the impedances to start from. The tables below add to it.
[case]
{file}
prior = true
# error = 0.05                # how far a recorded impedance is taken to be off"""
_BUSES = """\
# A [[bus]] has:
#   type        "pq", "pv" or "slack"
#   base_kv     line to line
#   voltage     STATION/CHANNEL, in volts line to neutral, or a list of them; leave it out if the bus has no PMU
#   injection   amps into the listed branches and the bus's shunt, or a list to be summed; or zero_injection = true
# In place of a channel's name you may write:
#   { channel = "S/I", reversed = true, ratio = 1000, angle_deg = 30 }
#   { channel = "S/V", line_to_line = true }
#   { phases = ["S/VA", "S/VB", "S/VC"] }
#   { p = "S/MW", q = "S/MVAR" }"""
_BRANCHES = """\
# A [[branch]] needs no impedance. It may have:
#   from_current, to_current   amps into the branch at that end
#   from_voltage, to_voltage   volts on the line's side of the breaker at that end
#   breaker                    a digital channel that is 1 when closed; or from_breaker and to_breaker"""
_TIES = """\
# A [[tie]] is a metered line or unit that leaves the site. It has:
#   current            amps out of its bus
#   voltage, breaker   optional, as at a branch's end"""
_NO_BRANCHES = """\
# With no [[branch]], the topology is discovered from the injections. If you know it, list every branch:
# [[branch]]
# id = "L1"
# from = "1"
# to = "2\""""


def draft_toml(
    draft: Draft,
    case_file: str | None,
    sources: Sequence[Mapping[str, object]],
    tables: Sequence[TableOptions],
    layouts: Sequence[Layout],
) -> str:
    top = {"version": FORMAT_VERSION, "base_mva": draft.case.base_mva if draft.case else 100}
    parts = [
        "\n".join(["# A gridjac site file, which says what is measured where.", *map(_comment, draft.warnings)]),
        "\n".join(toml_pair(key, value) for key, value in top.items()),
        _SOURCE + "\n" + ("\n\n".join(toml_table("[[source]]", source) for source in sources) or _NO_SOURCE),
        *(toml_table("[[table]]", table.model_dump(mode="json", exclude_unset=True)) for table in tables),
        _OPTIONAL,
        (_PRIOR if draft.prior else _CASE).format(file=toml_pair("file", case_file)) if case_file else "",
        _BUSES,
        *(
            toml_table("[[bus]]", bus) + ("" if "base_kv" in bus or draft.prior else "\n# base_kv = ?")
            for bus in draft.buses
        ),
        _BRANCHES,
        *([toml_table("[[branch]]", branch) for branch in draft.branches] or ["" if draft.prior else _NO_BRANCHES]),
        _TIES if draft.ties else "",
        *(toml_table("[[tie]]", tie) for tie in draft.ties),
        _listed("Phasors that are not used", draft.unused),
        _listed("Analog channels, for p and q", (name for layout in layouts for name in layout.analogs)),
        _listed("Digital channels, for breakers", (name for layout in layouts for name in layout.digitals)),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def _comment(text: str) -> str:
    return textwrap.fill(text, 118, initial_indent="# - ", subsequent_indent="#   ")


def _listed(title: str, names: Iterable[str]) -> str:
    """Quoted, so that no name can end the comment."""
    lines = [""]
    for quoted in map(toml_value, dict.fromkeys(names)):
        if lines[-1] and len(lines[-1]) + len(quoted) > 110:
            lines.append("")
        lines[-1] += f" {quoted}"
    return "\n#  ".join([f"# {title}:", *lines]) if lines[0] else ""
