"""GNU Radio's habits, dealt with once."""
