"""The HTTP API and the dashboard.

`server.py` puts the routes together, and reaches the daemon only through `backend.Backend`. A request about several
partitions goes through `scatter_gather.py`. The dashboard's data is made in `views/`, and drawn by the scripts in
`static/`. `report.py` packs both into one HTML file.
"""
