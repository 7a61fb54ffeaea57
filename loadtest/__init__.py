"""The other side of the wire: a simulated market, a load generator and the demo."""
