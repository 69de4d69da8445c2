"""Finds steps in the residual of Ohm's law, and what caused them."""
