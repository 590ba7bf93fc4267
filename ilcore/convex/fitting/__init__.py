"""Find the θ whose forward optima are nearest to the observations."""
