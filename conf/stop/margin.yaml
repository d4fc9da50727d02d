# Stop once the top probability leads the second by online.tau.
name: margin
