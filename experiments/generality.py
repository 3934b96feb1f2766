"""Default settings on problems with kinks, jumps, noise, skew and separate failure regions."""

from experiments.harder_problems import HARDER
from experiments.trials import command_line, print_tables, run_trials

if __name__ == "__main__":
    print_tables(run_trials(command_line(__doc__, list(HARDER), seeds=5)))
