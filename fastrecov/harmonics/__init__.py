"""Finding the harmonics in data, and how well it determines them."""
