"""The command line. Nothing here imports Iris until a command has work to do."""
