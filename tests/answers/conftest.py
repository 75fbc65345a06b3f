from tests.web.conftest import journal, later, serve, store

__all__ = ["journal", "later", "serve", "store"]
