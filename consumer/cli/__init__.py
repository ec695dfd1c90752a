"""The `isconna` command. Each subcommand is a module with a `run(args, settings)` function."""
