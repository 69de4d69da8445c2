"""The mathematics: arrays in and arrays out, in per unit and radians."""
