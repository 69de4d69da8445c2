from gridjac.errors import GridjacError


class EstimationError(GridjacError):
    """The input cannot give what was asked for. The message says why, and is fit to show to a user."""


class FramesError(EstimationError):
    """The arrays of some `Frames` are not what the estimators take. None of those frames has been used."""


class ShapeError(FramesError):
    """The arrays lack a row for each time, or a column for each channel."""


class UnitError(FramesError):
    """The phasors are not complex and per unit, or the times are not in microseconds."""


class TimeOrderError(FramesError):
    """The times do not rise."""
