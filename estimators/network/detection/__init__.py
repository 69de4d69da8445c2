"""The standing audit: do the newest frames fit the model, and if not, why not?"""
