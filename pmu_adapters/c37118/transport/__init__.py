"""Receiving C37.118 over the network: an `Endpoint` says where and how, and a `Receiver` does it."""

from pmu_adapters.c37118.transport.endpoint import Endpoint
from pmu_adapters.c37118.transport.receiver import Receiver, State
from pmu_adapters.c37118.transport.sampling import listen

__all__ = ["Endpoint", "Receiver", "State", "listen"]
