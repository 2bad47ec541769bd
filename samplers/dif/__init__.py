"""The methods for DIF: the minimal L1 condition (Li, 2022), and the lasso (Cho, 2020)."""
