"""How many factors binary items have, and which items load on each."""
