"""The batch estimators of Chen et al. and He et al., over a window of frames or on plain arrays."""

from estimators.batch.neural import TanhNetwork
from estimators.batch.scaling import by_log_voltage
from estimators.batch.solvers import element_wtls, gls, joint_tls, lse, tls
from estimators.batch.window import BATCH_METHODS, batch_jacobian

__all__ = [
    "BATCH_METHODS",
    "TanhNetwork",
    "batch_jacobian",
    "by_log_voltage",
    "element_wtls",
    "gls",
    "joint_tls",
    "lse",
    "tls",
]
