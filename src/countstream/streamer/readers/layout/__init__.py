"""Works out the role of each column of a table: time, station, category, count or none. `roles` runs the steps."""
