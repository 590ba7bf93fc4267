import os

# OpenBLAS's idle threads spin for longer than a small command takes. It reads this as it loads.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")

from ilcore.cli import main

if __name__ == "__main__":
    main()
