"""Tests that need SeaweedFS (`weed`) and Dask. `make archive` installs them and runs these."""
