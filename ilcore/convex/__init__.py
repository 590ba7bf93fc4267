"""Forward problems with a convex basis and convex constraints, on CasADi and its IPOPT."""

# Defining an engine is what registers it.
from ilcore.convex.engine import ConvexEngine as ConvexEngine
