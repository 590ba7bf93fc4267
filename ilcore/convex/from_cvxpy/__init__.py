"""From a CVXPY problem to CasADi expressions. CVXPY is optional: only these modules import it."""
