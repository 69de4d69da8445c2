"""What the roles need beyond a valid site file. It is checked before they start, and nothing is contacted."""

from pmu_adapters.c37118.transport import Receiver
from pmu_adapters.errors import InputError
from service.errors import UsageError
from service.site import Site

NO_SOURCE = 'the site file has no source; add a [[source]] with url = "tcp://DEVICE:4712" and its idcode'


def has_source(site: Site) -> bool:
    return bool(site.sources) or site.ingest.accept_posted_frames


def check_sources(site: Site) -> None:
    """Raises a UsageError if a source's decoder or its `config_file` cannot be had."""
    for source in site.sources:
        try:
            Receiver(source.endpoint())
        except InputError as error:
            raise UsageError(f"source {source.name}: {error}") from None
        except OSError as error:
            raise UsageError(f"source {source.name}: {error.filename}: {error.strerror}") from None
