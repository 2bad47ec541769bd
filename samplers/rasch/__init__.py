"""The methods of the Rasch model."""
