"""``python -m dascodecs.cli``, for where the script is not on the path."""

from dascodecs.cli import main

if __name__ == "__main__":
    main(prog_name="dascodecs")
