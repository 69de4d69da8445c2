"""`gridjac check`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from pmu_adapters.text import printable
from service.commands.terminal import named
from service.delivery.dispatcher import sender_for
from service.roles.preflight import NO_SOURCE, check_sources, has_source
from service.site import load_site


def check(site_file: Annotated[Path, Argument(metavar="SITE", help="The site file.", show_default=False)]) -> None:
    """Check a site file as `serve` would, without contacting anything. A mistake gives exit code 1."""
    site = load_site(site_file)
    check_sources(site)
    for receiver in site.receivers:
        sender_for(receiver)
    areas = site.areas()
    lines = [
        f"{site_file} is valid.",
        f"Buses: {len(site.buses)}, of which {len({meter.bus for meter in site.meters})} are measured",
        f"Branches: {len(site.branches) or 'none, so they will be discovered'}",
        f"Ties: {len(site.ties)}",
        f"Areas: {len(areas)}",
        f"Channels: {len(site.meters)} phasors and {len(site.breakers)} breaker contacts",
        f"Sources: {named(source.name for source in site.sources) or 'none'}",
        f"Receivers: {named(receiver.name for receiver in site.receivers) or 'none'}",
        *(f"Advice: {advice.message}" for advice in areas[0].placement),
        *([] if has_source(site) else [f"It will do for `replay`. For `serve`, {NO_SOURCE}."]),
    ]
    print("\n".join(map(printable, lines)))
