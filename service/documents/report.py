"""What `replay` found."""

from service.documents.alerts import Alert
from service.documents.analysis import AdviceDocument, StabilityDocument
from service.documents.base import Document, Time
from service.documents.branches import Branch, Tie
from service.documents.channels import Channel
from service.documents.jacobian import JacobianDocument
from service.documents.sources import SourceHealth


class Report(Document):
    """The estimates at the end of a replay, with its alerts and its sources' health."""

    jacobian: JacobianDocument
    branches: list[Branch]
    ties: list[Tie]
    """Each tie's status at the end."""
    channels: list[Channel]
    """Each channel's state, noise and learned errors at the end."""
    alerts: list[Alert]
    stability: StabilityDocument | None
    """Null when no row is observable."""
    advice: list[AdviceDocument]
    sources: list[SourceHealth]
    frames: int
    first_time: Time
    last_time: Time
