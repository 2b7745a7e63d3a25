"""What pages are made of: controls, results as HTML, and the library's arguments in the page's words."""
