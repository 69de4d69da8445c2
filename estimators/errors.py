class EstimationError(ValueError):
    """The input cannot give what was asked for. The message says why, and is fit to show to a user."""
