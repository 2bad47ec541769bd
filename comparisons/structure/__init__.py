"""How many factors items have, and which items load on each."""
