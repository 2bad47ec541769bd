"""DIF without anchor items, by the minimal L1 condition (Li, 2022, chapter IV)."""
