"""The base of every error. It imports nothing, so that each of the other packages can import it."""


class GridjacError(ValueError):
    """What was given cannot give what was asked for. The message says why, and is fit to show to a user."""
