from gridjac.errors import GridjacError


class InputError(GridjacError):
    """A device or a file cannot be read. The message names the cause and the place, and is fit to show to a user."""


class NoPhasors(InputError):
    """A table lacks the columns of a phasor, which another table may hold."""
