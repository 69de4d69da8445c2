"""Buses and branches, their admittances, the model-based Jacobian and the power flow."""
