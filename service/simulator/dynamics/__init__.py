"""A grid with faults, breakers and swinging machines, seen through a PMU's filter."""
