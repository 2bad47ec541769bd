"""The models: `ItemModel` and its presets, and those with a structure of their own."""
