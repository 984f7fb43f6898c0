"""The paper's ways to recover a whole signal from fits on its windows."""
