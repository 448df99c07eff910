"""The HTTP side: the API, the dashboard, and the report that shows the same views without a server."""
