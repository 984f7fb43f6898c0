"""The families of model. Each module fits one, and scores its candidates by the criterion."""
