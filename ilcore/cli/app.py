"""``ilcore app``."""

from typing import Annotated

from typer import Option

from ilcore import apps


def app(
    port: Annotated[
        int, Option(min=0, max=65535, help="The port on 127.0.0.1; 0 takes any free one.")
    ] = 8866,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Serve the nutrition recommender and the diet dashboard to this computer."""
    apps.serve(port, not no_browser)
