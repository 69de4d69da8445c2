from estimators.errors import EstimationError
from gridjac.errors import GridjacError
from pmu_adapters.errors import InputError


class UsageError(GridjacError):
    """The site file, a flag or the surroundings are wrong. The message says what to change."""


USER_ERRORS = (UsageError, InputError, EstimationError)
