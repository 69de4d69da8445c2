"""The simulator and the service in one process, joined only by a socket, as they would be in the field."""
