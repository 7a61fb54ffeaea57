"""Reading the tables of a geo experiment, whatever method then analyses it."""
