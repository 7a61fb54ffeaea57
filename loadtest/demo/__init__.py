"""The whole product at work against the simulated market, through the commands that a user would type."""
