"""From a table's columns to named channels in volts and amps."""
