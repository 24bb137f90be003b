"""`python -m drift_gym` is the `drift-gym` command."""

from drift_gym.cli.main import main

if __name__ == "__main__":
    main()
