"""The buses and branches of a site file: their keys, their meters, and the case that they may come from."""
