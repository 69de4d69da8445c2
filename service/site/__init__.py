"""The site file, which says what is measured where."""

from service.site.channel_map import ChannelMap
from service.site.grid.records import case_branches, case_buses
from service.site.loading import load_site, load_table_keys
from service.site.model import Site, TableKeys
from service.site.service_keys import Notify, Receiver, Source, Webhook
from service.site.writing import site_toml

__all__ = [
    "ChannelMap",
    "Notify",
    "Receiver",
    "Site",
    "Source",
    "TableKeys",
    "Webhook",
    "case_branches",
    "case_buses",
    "load_site",
    "load_table_keys",
    "site_toml",
]
