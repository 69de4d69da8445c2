"""Optimal experiment design for line admittances, after Du et al. It advises set points and never applies them."""

from estimators.design.experiment import Experiment, SetPoints
from estimators.design.likelihood import LineEstimate, update_lines
from estimators.design.loop import DesignStep, simulate_design
from estimators.design.set_points import Design, advise_set_points

__all__ = [
    "Design",
    "DesignStep",
    "Experiment",
    "LineEstimate",
    "SetPoints",
    "advise_set_points",
    "simulate_design",
    "update_lines",
]
