"""Users' expressions: parsing, evaluation, derivatives and bounds."""
