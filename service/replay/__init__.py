"""The pipeline over recordings, with no Redis between its halves."""

from service.replay.outputs import Outputs
from service.replay.playback import Playback
from service.replay.run import run_replay
from service.replay.span import Span

__all__ = ["Outputs", "Playback", "Span", "run_replay"]
