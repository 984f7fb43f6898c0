"""Any array to tiles and back, for any `Method`: axes, halos, threads, Dask and progress."""
