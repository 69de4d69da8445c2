"""`python -m gridjac` is the `gridjac` command."""

from service.cli import main

main()
