"""What is kept of the past: estimates, branches' values, the stability margin, and the phasors around alerts."""

from service.store.history.area_history import AreaHistory, Gap, HistoryEntry, history_keys
from service.store.history.site_history import History, Past
from service.store.history.traces import TraceLog

__all__ = ["AreaHistory", "Gap", "History", "HistoryEntry", "Past", "TraceLog", "history_keys"]
