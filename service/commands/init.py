"""`gridjac init`."""

import asyncio
import os
import shlex
import sys
from pathlib import Path
from typing import Annotated

from rich.console import Console
from typer import Argument, Option

from estimators.grid.matpower.builtin import BUILTIN_CASES
from pmu_adapters.batch import Batch
from pmu_adapters.c37118.codec import Decoding
from pmu_adapters.c37118.transport import Endpoint, listen
from pmu_adapters.files import Reader, open_together
from pmu_adapters.text import did_you_mean
from service.cases import is_case, load_case
from service.errors import UsageError
from service.site import TableKeys, load_table_keys
from service.site.draft import Draft, Sample, draft_site, draft_toml

DEVICES = "For a device"
NO_BRANCH = (
    "Warning: it has no branch, since no two currents are the ends of one line. gridjac would have to discover the "
    "topology, which often fails on noisy data, and it misses the trips of branches that it has not found. Add a model "
    "of the grid to the arguments, or write the [[branch]] tables yourself."
)


def init(
    inputs: Annotated[
        list[str],
        Argument(
            metavar="CASE_URL_OR_FILE...",
            help="A case (a model file, or a name such as case14), devices (tcp://10.0.0.5:4712), recordings.",
        ),
    ],
    out: Annotated[Path | None, Option(help="The site file to write.", show_default="standard output")] = None,
    force: Annotated[bool, Option("--force", help="Overwrite it.")] = False,
    site: Annotated[Path | None, Option(help="A site file that says how a table is laid out.")] = None,
    idcode: Annotated[
        int | None, Option(min=0, max=0xFFFF, help="The stream's IDCODE. Without it, a device is asked for stream 1.")
    ] = None,
    seconds: Annotated[float, Option(min=0, max=600, help="How long to take frames.", rich_help_panel=DEVICES)] = 5.0,
    allow: Annotated[
        list[str] | None, Option(help="An address or network that may send to us; repeatable.", rich_help_panel=DEVICES)
    ] = None,
) -> None:
    """Write a commented site file to start from, out of a case, what PMUs send, or both."""
    if out and out.exists() and not force:
        raise UsageError(f"{out} exists; --force overwrites it")
    case_name, urls, paths = _sort(inputs)
    case = load_case(case_name) if case_name else None
    table_keys = load_table_keys(site) if site else TableKeys()
    sample = Sample()
    with Console(stderr=True).status("Taking frames"):
        for recording in open_together(paths, table_keys.table_options, Decoding(idcode=idcode)):
            _read(recording, sample)
        sources = asyncio.run(
            _visit([Endpoint(url, idcode, allow=tuple(allow or ())) for url in urls], seconds, sample)
        )
    draft = draft_site(case, sample.phasors())
    text = draft_toml(draft, _seen_from(out, case_name), sources, table_keys.tables, sample.layouts)
    if out:
        out.write_bytes(text.encode())
    else:
        sys.stdout.buffer.write(text.encode())
    print(_summary(draft, out, urls, paths), file=sys.stderr)


def _sort(inputs: list[str]) -> tuple[str | None, list[str], list[Path]]:
    cases = [word for word in inputs if word in BUILTIN_CASES or ("://" not in word and is_case(Path(word)))]
    if len(cases) > 1:
        raise UsageError(f"give one case, not {' and '.join(cases)}")
    urls = [word for word in inputs if "://" in word]
    paths = [Path(word) for word in inputs if word not in cases + urls]
    for path in paths:
        if not path.exists():
            hint = did_you_mean(str(path), BUILTIN_CASES) if not path.suffix else ""
            raise UsageError(f"{path} is not a file, a built-in case or a URL such as tcp://HOST:4712{hint}")
    return next(iter(cases), None), urls, paths


def _read(recording: Reader, sample: Sample) -> None:
    frames = 0
    for batch in recording:
        sample.add(batch)
        frames += len(batch)
        if frames >= sample.plenty:
            break
    for warning in recording.tally.warnings:
        print(f"{recording.name}: {warning}", file=sys.stderr)


async def _visit(endpoints: list[Endpoint], seconds: float, sample: Sample) -> list[dict[str, object]]:
    """All at once, so that their frames share instants. Returns the keys of a `[[source]]` for each."""

    async def visit(endpoint: Endpoint) -> dict[str, object]:
        idcodes = set()

        def take(batch: Batch) -> None:
            sample.add(batch)
            idcodes.add(batch.layout.idcode)

        await listen(endpoint, seconds, take)
        keys = {"url": endpoint.url, "idcode": idcodes.pop() if len(idcodes) == 1 else None, "allow": endpoint.allow}
        return {key: value for key, value in keys.items() if value}

    return await asyncio.gather(*map(visit, endpoints))


def _seen_from(out: Path | None, case: str | None) -> str | None:
    """A site file's paths are relative to it."""
    return Path(os.path.relpath(case, out.parent)).as_posix() if out and case and case not in BUILTIN_CASES else case


def _summary(draft: Draft, out: Path | None, urls: list[str], paths: list[Path]) -> str:
    topology = draft.case.topology if draft.case else None
    buses, branches = (topology.buses, topology.branches) if topology else (len(draft.buses), len(draft.branches))
    counts = f"buses: {buses}, with a PMU: {draft.pmus}, branches: {branches}"
    counts += f", ties: {len(draft.ties)}" if draft.ties else ""
    lines = [f"Wrote {out or 'a site file'} ({counts}).", *(f"- {warning}" for warning in draft.warnings)]
    name = str(out or "SITE")
    if draft.pmus < 2 and not draft.prior:
        lines.append("A Jacobian needs the voltages of two buses or more; add them to the file.")
        return "\n".join(lines)
    if not branches:
        lines.append(NO_BRANCH)
    elif draft.ties and not draft.case:
        lines.append("With a model of the grid among the arguments, the buses that have no PMU would get rows too.")
    if urls or paths:
        words = ["serve", name] if urls else ["replay", name, *map(str, paths)]
        lines.append(f"Then try:\n  gridjac {shlex.join(words)}")
    return "\n".join(lines)
