"""IL, GIL and MGIL on a sparse region, which never has a dense basis. See docs/large-models.md."""
