"""What Dask works on: a local cluster, and files."""
