"""From a user's CasADi expressions to smooth functions whose derivatives are quick to evaluate."""
