"""The paper's estimators on one window, and three solvers that each stop on a duality gap."""
