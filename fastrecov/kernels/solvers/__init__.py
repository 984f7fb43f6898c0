"""The loops of `fit_filter` and `recover`: one fit at a time, in double precision."""
