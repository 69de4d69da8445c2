"""Everything that joins the adapters to the estimators. Reached through the command and the routes only."""
