# Stop once the same class has reached online.tau in several updates running.
name: streak
updates: 3
