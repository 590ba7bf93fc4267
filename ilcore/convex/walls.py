"""A convex problem's inequalities as the walls that one-sided noise stays behind."""

import numpy as np
from scipy import sparse

from ilcore.convex.instance import Instance
from ilcore.core.noise.one_sided import Walls
from ilcore.numerics.matrices import normalise_rows, row_lengths
from ilcore.support.checks import Array


def walls_near(instance: Instance, z: Array) -> Walls:
    """To first order at z, with a row for each of the instance's, in its order.

    A row that cannot bind, or that a latent variable could make up for, is infinitely far.
    """
    x = instance.lift(z)
    local = instance.linearise(x)
    axes = sparse.eye_array(instance.size)
    inward = sparse.csr_array(-normalise_rows(local.normals)[0])
    normals = sparse.csr_array(sparse.vstack([inward, axes, -axes]))[:, instance.observed]
    is_observed = np.isclose(row_lengths(normals), 1)
    slacks = np.where(instance.can_bind & is_observed, instance.slacks(x, local), np.inf)
    return Walls(x[instance.observed], slacks, normals)
