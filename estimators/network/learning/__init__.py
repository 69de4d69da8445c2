"""The fit: block means of the frames in, the parameters with their variances out."""
