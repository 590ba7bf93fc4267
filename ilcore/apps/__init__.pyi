from .dashboard import Dashboard as Dashboard
from .recommender import Recommender as Recommender
from .server import serve as serve
