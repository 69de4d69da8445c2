from estimators.errors import EstimationError
from pmu_adapters.errors import InputError


class UsageError(ValueError):
    """The site file, a flag or the surroundings are wrong. The message says what to change."""


USER_ERRORS = (UsageError, InputError, EstimationError)
