"""Reading a running test every week, with intervals that hold at every look."""
