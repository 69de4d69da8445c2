"""Learns the admittances and the noise from block means, by weighted total least squares."""
