"""A Jupyter kernel that can run one notebook after another."""

import logging
from typing import Any, Self

from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync

_FORGET, _SECONDS = "get_ipython().reset(new_session=True)", 60


class Kernel(AsyncKernelManager):
    """A kernel of this interpreter. papermill starts it, and leaves it running."""

    def __init__(self) -> None:
        super().__init__()
        # With no folders to search, "python3" is this interpreter and not the user's own kernel.
        self.kernel_spec_manager.kernel_dirs = []
        self._client: Any = None

    def client(self, **options: Any) -> Any:
        """The client that papermill asks for, kept so that it can be closed."""
        self._client = super().client(**options)
        return self._client

    def forget(self) -> None:
        """Drop the last notebook's variables and cell numbers. Its imports stay loaded."""
        run_sync(self._client.execute_interactive)(_FORGET, silent=True, timeout=_SECONDS)
        self._disconnect()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self._disconnect()
        if error is KeyboardInterrupt:
            # The abandoned cell fails with its kernel, which asyncio would print as a traceback.
            logging.getLogger("asyncio").setLevel(logging.CRITICAL)
        if self.has_kernel:
            run_sync(self.shutdown_kernel)(now=error is KeyboardInterrupt)

    def _disconnect(self) -> None:
        if self._client is not None:
            self._client.stop_channels()
        self._client = None
