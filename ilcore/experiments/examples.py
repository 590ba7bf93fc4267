"""Write the simulated transport example in ``data/examples``: ``python -m ilcore.experiments.examples``."""

import numpy as np
import pandas as pd

from ilcore.experiments.histories import transport
from ilcore.support.files import DATA, write_text

_COSTS = [4, 6, 9, 5, 3, 7]


def main() -> None:
    """Twenty weeks of shipments from two plants to three shops, and three weeks to come."""
    rng, base = np.random.default_rng(0), transport(2, 3)
    numbers = np.hstack([rng.integers([40, 20], [61, 36], (23, 2)), rng.integers(5, 21, (23, 3))])
    weeks = pd.DataFrame(numbers, pd.RangeIndex(1, 24, name="week"), list(base.constraint_names))
    shipped = [problem.solve(_COSTS) for problem in base.vary(weeks)]
    history = weeks.join(pd.DataFrame(shipped, weeks.index, list(base.variable_names)))
    for name, table in (("history", history[:20]), ("next", weeks[20:])):
        text = table.to_csv(float_format="%g", lineterminator="\n")
        write_text(DATA / "examples" / f"transport_{name}.csv", f"# Simulated data\n{text}")


if __name__ == "__main__":
    main()
