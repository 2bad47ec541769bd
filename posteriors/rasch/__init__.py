"""What a Rasch fit gives: linear forms, cells, ranks and scores."""
