# @package _global_
# The published method: the defaults as they are.
recipe: paper
