from . import execute as execute
from .run import DATA as DATA
from .run import Run as Run
from .run import project_toml as project_toml
from .run import start as start
from .run import write_text as write_text
