"""The running service: ingest, estimator workers and the API, together or apart. `service.running` starts them.

Nothing is imported here, so that a worker's process starts without the API's libraries.
"""
