"""The command line. Each command has a module; `options` and `inputs` hold what the commands share."""
