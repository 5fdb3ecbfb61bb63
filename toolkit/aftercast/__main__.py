"""`python -m aftercast`."""

from aftercast.cli.main import main

if __name__ == "__main__":
    main()
