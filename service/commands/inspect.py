import asyncio
import json
import time
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from rich.console import Console
from typer import Argument, Option

from pmu_adapters.c37118.codec import Decoding
from pmu_adapters.c37118.transport import Endpoint, listen
from pmu_adapters.files import open_together
from service.cases import refuse_case
from service.commands.inspection import Inspection, Survey, combined, describe
from service.errors import UsageError
from service.site import TableKeys, load_table_keys

DEVICES = "For a device"


class Decoder(StrEnum):
    """The choices of `--decoder`."""

    NATIVE = "native"
    PYPMU = "pypmu"


def inspect(
    sources: Annotated[
        list[str],
        Argument(
            metavar="URL_OR_FILE...",
            help="A device, such as tcp://10.0.0.5:4712, or .c37, pcap, CSV, spreadsheet, Parquet or COMTRADE files.",
        ),
    ],
    idcode: Annotated[
        int | None, Option(min=0, max=0xFFFF, help="The stream's IDCODE. Without it, a device is asked for stream 1.")
    ] = None,
    decoder: Annotated[Decoder, Option(help="What decodes C37.118 values.")] = Decoder.NATIVE,
    check_crc: Annotated[bool, Option(help="Drop frames that have a bad checksum.")] = True,
    site: Annotated[Path | None, Option(help="A site file that says how a table is laid out.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON document.")] = False,
    seconds: Annotated[float, Option(min=0, help="How long to take frames.", rich_help_panel=DEVICES)] = 2.0,
    timeout: Annotated[
        float, Option(help="Seconds to wait for a connection, an answer or a frame.", rich_help_panel=DEVICES)
    ] = Endpoint.timeout,
    allow: Annotated[
        list[str] | None, Option(help="An address or network that may send to us; repeatable.", rich_help_panel=DEVICES)
    ] = None,
    cfg3: Annotated[bool, Option("--cfg3", help="Ask for CFG-3 before CFG-2.", rich_help_panel=DEVICES)] = False,
    config_file: Annotated[
        Path | None, Option(help="A .c37 file with the configuration, if none is sent.", rich_help_panel=DEVICES)
    ] = None,
    record: Annotated[Path | None, Option(help="A .c37 file to append the frames to.", rich_help_panel=DEVICES)] = None,
) -> None:
    """Show what a device or a recording holds and how clean it is, or why nothing arrives."""
    if any("://" in source for source in sources):
        if len(sources) > 1:
            raise UsageError("give one device, or any number of files")
        endpoint = Endpoint(
            sources[0],
            idcode,
            decoder.value,
            tuple(allow or ()),
            timeout,
            cfg3=cfg3,
            check_crc=check_crc,
            config_file=config_file,
        )
        inspection = _inspect_device(endpoint, seconds, record)
    elif allow or cfg3 or config_file or record:
        raise UsageError("--allow, --cfg3, --config-file and --record are for a device, and not for a file")
    else:
        inspection = _inspect_files(
            sources, site, Decoding(idcode=idcode, decoder=decoder.value, check_crc=check_crc, keep_flagged=True)
        )
    # JSON may hold most control characters as they are. In ASCII it holds none.
    print(json.dumps(inspection.model_dump(mode="json"), separators=(",", ":")) if as_json else describe(inspection))


def _inspect_device(endpoint: Endpoint, seconds: float, record: Path | None) -> Inspection:
    survey = Survey()
    with Console(stderr=True, markup=False).status("Waiting for frames"):
        receiver = asyncio.run(listen(endpoint, seconds, lambda batch: survey.add(batch, time.time()), record))
    return survey.report(endpoint.url, "lost" if receiver.failures else "receiving", receiver.tally)


def _inspect_files(names: list[str], site: Path | None, decoding: Decoding) -> Inspection:
    for name in names:
        if not Path(name).exists() and name.rpartition(":")[2].isdecimal() and ":" in name:
            raise UsageError(f"{name} is not a file; for a device, write tcp://{name}")
        refuse_case(Path(name))
    table_keys = load_table_keys(site) if site else TableKeys()
    inspections = []
    with Console(stderr=True).status("Reading") as status:
        readers = open_together([Path(name) for name in names], table_keys.table_options, decoding)
        for done, reader in enumerate(readers):
            survey = Survey()
            for batch in reader:
                survey.add(batch)
                status.update(f"Reading, {(done + reader.fraction_read) / len(readers):.0%}")
            source = names[0] if len(names) == len(readers) == 1 else reader.name
            inspections.append(survey.report(source, "finished", reader.tally))
    return combined(", ".join(names), inspections)
