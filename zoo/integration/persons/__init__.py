"""The likelihood where persons differ in their population or their weight."""
