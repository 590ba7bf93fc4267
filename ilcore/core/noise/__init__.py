"""How real noise differs from independent draws around the decision, and what to allow for it."""
