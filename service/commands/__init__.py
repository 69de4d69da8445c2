"""One module for each verb of the `gridjac` command, holding a function of the same name."""
