"""Users' tables, model files, saved results and downloads."""
