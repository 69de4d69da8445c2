"""The measurement model: what each channel would read, given the buses' voltages.

    z = G H(p, s, f) v + noise

z holds a frame's channels and v every bus's voltage, in complex per unit. v is unknown in each frame. p is the
admittances, s the state of each branch end, f the frequency, and G = diag(exp(g)) the channels' fixed errors.
"""
