"""A first site file, drafted from a case, from what PMUs send, or from both."""

from service.site.draft.sample import Sample
from service.site.draft.tables import Draft, draft_site
from service.site.draft.text import draft_toml

__all__ = ["Draft", "Sample", "draft_site", "draft_toml"]
