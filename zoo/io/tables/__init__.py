"""Tables of text: finding them in a sheet, cleaning, reshaping, joining and filtering them."""
