from gridjac.errors import GridjacError


class EstimationError(GridjacError):
    """The input cannot give what was asked for. The message says why, and is fit to show to a user."""
