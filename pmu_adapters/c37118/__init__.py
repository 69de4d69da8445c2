"""IEEE C37.118.2: the codec, which does no I/O, and the transports and recordings that feed it."""
