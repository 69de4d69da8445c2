"""The order of alerts whose times may have jumped back."""

from collections.abc import Iterable

from service.documents.alerts import Alert, AlertKind


def by_window(alerts: Iterable[Alert]) -> list[list[Alert]]:
    """Alerts in the order in which they were raised, cut before each jump in time."""
    windows: list[list[Alert]] = [[]]
    for alert in alerts:
        if alert.kind is AlertKind.TIME_JUMPED:
            windows.append([])
        windows[-1].append(alert)
    return windows


def in_order(alerts: Iterable[Alert]) -> list[Alert]:
    """A replay's alerts, by time within each window. One that repeats an earlier window's id gets its own."""
    ordered: list[Alert] = []
    for number, window in enumerate(by_window(alerts)):
        taken = {alert.id for alert in ordered}
        window.sort(key=lambda alert: (alert.kind is not AlertKind.TIME_JUMPED, alert.detected_at))
        ordered += [alert.shifted(number) if alert.id in taken else alert for alert in window]
    return ordered
