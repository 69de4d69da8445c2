"""The pipeline over recordings, with no Redis between its halves."""

from service.replay.playback import Playback
from service.replay.run import Outcome, run_replay
from service.replay.summary import print_summary

__all__ = ["Outcome", "Playback", "print_summary", "run_replay"]
