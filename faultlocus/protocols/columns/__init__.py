"""What CSV and COMTRADE share: columns of numbers, whose names and units say what they are."""
