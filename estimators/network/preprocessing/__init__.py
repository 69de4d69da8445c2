"""From frames as they were measured to windows that the model can take."""
