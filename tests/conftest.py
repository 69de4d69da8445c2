import scipy.linalg  # noqa: F401  (loads BLAS, so that the limit below applies to it)
from hypothesis import settings
from threadpoolctl import threadpool_limits

threadpool_limits(1)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")
