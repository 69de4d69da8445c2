"""C37.118 on disk: .c37 recordings, read and written, and packet captures, read."""

from pmu_adapters.c37118.files.capture import read_capture
from pmu_adapters.c37118.files.packets import is_capture
from pmu_adapters.c37118.files.recording import Recorder, is_c37, read_c37, saved_configuration

__all__ = ["Recorder", "is_c37", "is_capture", "read_c37", "read_capture", "saved_configuration"]
