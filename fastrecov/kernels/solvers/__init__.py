"""The loops of `fit_filter`: one large fit, in double precision."""
