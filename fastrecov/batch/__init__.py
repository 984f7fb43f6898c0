"""From files to files: planning, resuming, reports and the cluster."""
